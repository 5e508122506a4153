import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { serverFolder, serverUser } from './system.js';

/** A certificate that signs itself, and so is its own CA. */
export function selfSigned(altName: string) {
  const folder = serverFolder('tls');
  const [key, cert] = [join(folder, 'key'), join(folder, 'cert')];
  const request = `req -x509 -newkey rsa:2048 -nodes -subj /CN=idframe -addext subjectAltName=${altName}`.split(' ');
  execFileSync('openssl', [...request, '-keyout', key, '-out', cert], { ...serverUser, stdio: 'ignore' });
  return { key, cert, remove: () => rmSync(folder, { recursive: true }) };
}
