import { isIP } from 'node:net';
import type { Connection } from 'mysql2';
import { IdframeError, messageOf } from '../../errors.js';

const OFFERS_TLS = 0x800;
const ACCESS_DENIED = 1045;

type Greeted = Connection & { serverCapabilityFlags?: number };

/**
 * Where the server's greeting offers no TLS, mysql2 hangs up, and a server bars a host that does so too often.
 * So the option reads as off from that greeting on. Should mysql2's inner workings change, it hangs up as before,
 * and the caller connects again without TLS.
 */
export function carryOnWithoutTls(connection: Greeted): void {
  const { ssl } = connection.config;
  Object.defineProperty(connection.config, 'ssl', {
    get: () => ((connection.serverCapabilityFlags || OFFERS_TLS) & OFFERS_TLS ? ssl : false),
  });
}

/** mysql2 tells Node's TLS no name for an IP address, and Node would then check the certificate for "localhost". */
export function checkCertificateForAddress(connection: Connection): void {
  const { host = '' } = connection.config;
  const { stream } = connection as Connection & { stream?: object };
  if (stream && isIP(host)) Object.assign(stream, { _host: host });
}

/** MariaDB, and MySQL for an account with REQUIRE SSL, refuse a login without TLS in the words for a wrong password. */
export function explainRefusal({ config, serverCapabilityFlags = 0 }: Greeted, label: string, cause: unknown): unknown {
  const passedTlsOver = serverCapabilityFlags & OFFERS_TLS && !config.ssl && !config.socketPath;
  if (!passedTlsOver || (cause as { errno?: number }).errno !== ACCESS_DENIED) return cause;
  const message = `${label} refused the login: ${messageOf(cause)}. Either it requires TLS, which these options turn off, or the user or the password is wrong. Use sslmode=require in the URL, or the driver's ssl option.`;
  return new IdframeError('UNAUTHORIZED', message, { cause });
}
