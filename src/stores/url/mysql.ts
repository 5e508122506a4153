import { invalid } from '../../errors.js';
import { mysql } from '../mysql/dialect.js';
import { checkOneHost, checkPort, type Params } from './params.js';
import { type Address, labelFor, type ServerTarget } from './target.js';
import { type TlsMode, tlsOptions } from './tls.js';

const HARMLESS = `charset characterEncoding useUnicode serverTimezone connectionTimeZone timezone allowPublicKeyRetrieval autoReconnect
  rewriteBatchedStatements cachePrepStmts prepStmtCacheSize prepStmtCacheSqlLimit useServerPrepStmts zeroDateTimeBehavior
  useLegacyDatetimeCode useJDBCCompliantTimezoneShift allowMultiQueries multipleStatements supportBigNumbers bigNumberStrings
  dateStrings decimalNumbers parseTime AllowUserVariables tcpKeepAlive createDatabaseIfNotExist connectionCollation`;
const UNSUPPORTED = `trustCertificateKeyStoreUrl trustCertificateKeyStorePassword clientCertificateKeyStoreUrl keyStore trustStore
  socketFactory sessionVariables enabledTLSProtocols tlsVersions sslidentity`;

const MODES: Record<string, TlsMode> = {
  disabled: 'off',
  disable: 'off',
  none: 'off',
  preferred: 'optional',
  required: 'unverified',
  require: 'unverified',
  trust: 'unverified',
  verifyca: 'verify-ca',
  verifyidentity: 'verify-full',
  verifyfull: 'verify-full',
};

export function mysqlTarget({ params, ...address }: Address): ServerTarget {
  const host = checkOneHost(params.take(['server', 'host'], address.host)) ?? 'localhost';
  const port = checkPort(params.take('port', address.port)) ?? 3306;
  const database = params.take('database', address.database);
  const socketPath = params.take(['socketPath', 'socket', 'localSocket', 'unix_socket']);
  const { ssl, tlsIsOptional } = tls(params);
  const connection = {
    host,
    port,
    socketPath,
    database,
    user: params.take(['user', 'uid', 'user id', 'username'], address.user),
    password: params.take(['password', 'pwd'], address.password),
    ssl,
  };
  params.finish(HARMLESS, UNSUPPORTED);
  const label = labelFor(mysql.title, socketPath ?? `${host}:${port}`, database);
  return { dialect: 'mysql', connection, origin: { label, tlsIsOptional } };
}

function tls(params: Params): { ssl: unknown; tlsIsOptional?: boolean } {
  if (params.peek('ssl')?.startsWith('{')) return { ssl: driverJson(params.take('ssl') ?? '') };
  const enabled = params.takeBoolean(['ssl', 'useSSL', 'tls']);
  const required = params.takeBoolean('requireSSL');
  const trustsAny = params.takeBoolean('trustServerCertificate');
  const verifies =
    params.takeBoolean('verifyServerCertificate') ??
    params.takeChoice('sslaccept', { strict: true, acceptinvalidcerts: false });
  let mode = params.takeChoice('sslMode', MODES);
  if (enabled === false) mode ??= 'off';
  if (enabled || required || verifies !== undefined)
    mode ??= verifies === false || trustsAny ? 'unverified' : 'verify-full';
  const options = tlsOptions(mode, {
    ca: params.takeFile(['ssl-ca', 'serverSslCert']),
    cert: params.takeFile(['ssl-cert']),
    key: params.takeFile(['ssl-key']),
  });
  // mysql2 checks the host name only when told to, and in a way of its own.
  const ssl = options && {
    ...options,
    verifyIdentity: options.rejectUnauthorized === true && !options.checkServerIdentity,
  };
  return { ssl, tlsIsOptional: mode === 'optional' };
}

function driverJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw invalid('The connection option "ssl" is not valid JSON. Write it as ssl={"rejectUnauthorized":true}.');
  }
}
