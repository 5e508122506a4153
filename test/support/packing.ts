import { execFile } from 'node:child_process';
import { cpSync, existsSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** As a user's shell would have it. Where SQLite has to be compiled, doing so unoptimised saves a minute. */
export function installerEnv() {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_/i.test(name) || /registry|nodedir|cafile|proxy/i.test(name),
  );
  return { ...Object.fromEntries(inherited), CFLAGS: '-O0', CXXFLAGS: '-O0', JOBS: '2' };
}

export async function npm(cwd: string, ...args: string[]) {
  return (await promisify(execFile)('npm', [...args, '--prefer-offline'], { cwd, env: installerEnv() })).stdout;
}

/** Copies the project into `copy`. Whatever builds it needs that, since tests are running dist/. */
export async function copyCheckout(copy: string) {
  const { stdout } = await promisify(execFile)('git', ['ls-files', '-co', '--exclude-standard'], { cwd: ROOT });
  for (const file of stdout.split('\n').filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(copy, file));
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  return copy;
}

/** Packs into `folder`, and returns the tarball's path. */
export async function pack(folder: string) {
  const copy = await copyCheckout(join(folder, 'copy'));
  const name = (await npm(copy, 'pack', '--silent', '--pack-destination', folder)).trim().split('\n').at(-1);
  rmSync(copy, { recursive: true });
  return join(folder, name);
}
