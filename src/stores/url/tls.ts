import type { ConnectionOptions } from 'node:tls';

export type TlsMode = 'off' | 'optional' | 'unverified' | 'verify-ca' | 'verify-full';

type Credentials = Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'passphrase'>;

/** As in the databases' own clients, a CA that is given is also checked. Undefined leaves the choice to the driver. */
export function tlsOptions(
  asked: TlsMode | undefined,
  credentials: Credentials,
): ConnectionOptions | false | undefined {
  const given = Object.fromEntries(Object.entries(credentials).filter(([, value]) => value !== undefined));
  if (asked === 'off') return false;
  if (asked === undefined && Object.keys(given).length === 0) return undefined;
  const mode = asked ?? 'verify-full';
  if (mode === 'verify-full') return { ...given, rejectUnauthorized: true };
  if (mode === 'verify-ca' || credentials.ca)
    return { ...given, rejectUnauthorized: true, checkServerIdentity: () => undefined };
  return { ...given, rejectUnauthorized: false };
}
