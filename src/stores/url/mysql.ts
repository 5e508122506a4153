import type { ConnectionOptions } from 'node:tls';
import { invalid } from '../../errors.js';
import { TITLES } from '../sql/titles.js';
import { placeOf, splitHosts } from './hosts.js';
import type { Params } from './params.js';
import { type Address, labelFor, type ServerTarget } from './target.js';
import { type TlsMode, takeTls, tlsOptions } from './tls.js';

const HARMLESS = `charset characterSet characterEncoding useUnicode serverTimezone connectionTimeZone timezone loc autoReconnect
  rewriteBatchedStatements cachePrepStmts prepStmtCacheSize prepStmtCacheSqlLimit useServerPrepStmts zeroDateTimeBehavior
  useLegacyDatetimeCode useJDBCCompliantTimezoneShift allowMultiQueries multipleStatements supportBigNumbers bigNumberStrings
  dateStrings decimalNumbers parseTime interpolateParams AllowUserVariables tcpKeepAlive createDatabaseIfNotExist
  connectionCollation failOverReadOnly maxReconnects Driver`;
const UNSUPPORTED = `trustCertificateKeyStoreUrl trustCertificateKeyStorePassword clientCertificateKeyStoreUrl keyStore trustStore
  socketFactory sessionVariables`;

const MODES: Record<string, TlsMode> = {
  disabled: 'off',
  disable: 'off',
  none: 'off',
  preferred: 'optional',
  prefer: 'optional',
  required: 'unverified',
  require: 'unverified',
  trust: 'unverified',
  verifyca: 'verify-ca',
  verifyidentity: 'verify-full',
  verifyfull: 'verify-full',
};

export function mysqlTarget({ params, ...address }: Address): ServerTarget {
  const listed = splitHosts(
    params.take(['server', 'host', 'data source'], address.host),
    params.take('port', address.port),
  );
  const hosts = listed.map(({ host = 'localhost', port = 3306 }) => ({ host, port }));
  const database = params.take(['database', 'initial catalog'], address.database);
  const socketPath = params.take(['socketPath', 'socket', 'localSocket', 'unix_socket']);
  const { ssl, optional } = tls(params);
  const allowPublicKeyRetrieval = params.takeBoolean('allowPublicKeyRetrieval');
  const serverPublicKey = params.takeFile(['serverRSAPublicKeyFile', 'server-public-key-path']);
  const connection = {
    ...hosts[0],
    socketPath,
    database,
    user: params.take(['user', 'uid', 'user id', 'username'], address.user),
    password: params.take(['password', 'pwd'], address.password),
    // An older mysql2 warns of these keys, even when they hold nothing.
    ...(allowPublicKeyRetrieval !== undefined && { allowPublicKeyRetrieval }),
    ...(serverPublicKey && { serverPublicKey }),
    ssl: optional ? undefined : ssl,
  };
  params.finish(HARMLESS, UNSUPPORTED);
  const origin = {
    label: labelFor(TITLES.mysql, socketPath ?? hosts.map(placeOf).join(','), database),
    preferredTls: optional && !socketPath ? (ssl as object) : undefined,
    hosts: hosts.length > 1 && !socketPath ? hosts : undefined,
  };
  return { dialect: 'mysql', connection, origin };
}

function tls(params: Params): { ssl: unknown; optional?: boolean } {
  const own = params.peek('ssl') ?? '';
  if (own.startsWith('{')) return { ssl: driverJson(params.take('ssl') ?? '') };
  if (/^Amazon[ +]RDS$/.test(own)) return { ssl: params.take('ssl')?.replace('+', ' ') };
  const versions = tlsVersions(params.take(['enabledTLSProtocols', 'tlsVersions', 'enabledSslProtocolSuites']));
  const { options, optional } = tlsOptions(takeTls(params, tlsMode(params), ['ssl-ca', 'serverSslCert']));
  // mysql2 checks the host name only when told to, and in a way of its own.
  const ssl = options && {
    ...options,
    ...versions,
    verifyIdentity: options.rejectUnauthorized === true && !options.checkServerIdentity,
  };
  return { ssl, optional };
}

function tlsMode(params: Params): TlsMode | undefined {
  const flag = params.takeChoice<TlsMode>(['ssl', 'useSSL', 'tls'], {
    ...{ true: 'verify-full', yes: 'verify-full', 1: 'verify-full', on: 'verify-full' },
    ...{ false: 'off', no: 'off', 0: 'off', off: 'off', skipverify: 'unverified', preferred: 'optional' },
  });
  const required = params.takeBoolean('requireSSL');
  const trustsAny = params.takeBoolean('trustServerCertificate');
  const verifies = params.takeBoolean('verifyServerCertificate');
  const mode = params.takeChoice('sslMode', MODES);
  if (mode || (flag && flag !== 'verify-full')) return mode ?? flag;
  if (!flag && !required && verifies === undefined) return undefined;
  const isLax = verifies === false || trustsAny || params.peek('sslaccept') === 'accept_invalid_certs';
  return isLax ? 'unverified' : 'verify-full';
}

/** Node speaks nothing older than TLS 1.2. */
function tlsVersions(list: string | undefined): ConnectionOptions {
  if (list === undefined) return {};
  const known = (['TLSv1.2', 'TLSv1.3'] as const).filter((version) => list.split(/\s*,\s*/).includes(version));
  if (known.length === 0) throw invalid('The connection option "enabledTLSProtocols" must list TLSv1.2 or TLSv1.3.');
  return { minVersion: known[0], maxVersion: known.at(-1) };
}

function driverJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw invalid('The connection option "ssl" is not valid JSON. Write it as ssl={"rejectUnauthorized":true}.');
  }
}
