import type { ConnectionOptions } from 'node:tls';
import type { Params } from './params.js';

export type TlsMode = 'off' | 'optional' | 'unverified' | 'verify-ca' | 'verify-full';

type Credentials = Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'pfx' | 'passphrase'>;

export interface TlsChoice {
  /** Undefined where the string says nothing. */
  mode: TlsMode | undefined;
  credentials: Credentials;
}

/**
 * Reads the files, and Prisma's `sslaccept`, which overrules `asked`. In Prisma's URLs `sslcert` is the CA;
 * elsewhere it is the client's certificate, which is of no use without its key.
 */
export function takeTls(params: Params, asked: TlsMode | undefined, caKeys: string[]): TlsChoice {
  const accepts = params.takeChoice<TlsMode>('sslaccept', { strict: 'verify-full', acceptinvalidcerts: 'unverified' });
  const file = (keys: string[]): Buffer | undefined => {
    const bytes = params.takeFile(keys);
    return bytes && Buffer.from(bytes);
  };
  const text = (keys: string[]): string | undefined => file(keys)?.toString();
  const [ca, cert, key] = [text(caKeys), text(['sslcert']), text(['sslkey'])];
  const client = {
    ...(key && { cert, key }),
    pfx: file(['sslidentity']),
    passphrase: params.take('sslpassword'),
  };
  const isSettled = asked === 'off' || asked?.startsWith('verify');
  const mode = isSettled ? asked : (accepts ?? asked);
  const loneCert = key || mode === 'optional' || mode === 'unverified' ? undefined : cert;
  return { mode, credentials: { ca: ca ?? loneCert, ...client } };
}

/** As in the databases' own clients, a CA that is given is also checked, and with no word on TLS it is preferred. */
export function tlsOptions({ mode, credentials }: TlsChoice): {
  options: ConnectionOptions | false;
  optional: boolean;
} {
  if (mode === 'off') return { options: false, optional: false };
  const given = Object.fromEntries(Object.entries(credentials).filter(([, value]) => value !== undefined));
  const settled = mode ?? (Object.keys(given).length > 0 ? 'verify-full' : 'optional');
  const optional = settled === 'optional';
  if (settled === 'verify-full') return { options: { ...given, rejectUnauthorized: true }, optional };
  if (settled === 'verify-ca' || credentials.ca)
    return { options: { ...given, rejectUnauthorized: true, checkServerIdentity: () => undefined }, optional };
  return { options: { ...given, rejectUnauthorized: false }, optional };
}
