import { invalid } from '../../errors.js';
import { postgres } from '../postgres/dialect.js';
import { readAsSql, splitName } from '../sql/names.js';
import { placeOf, splitHosts } from './hosts.js';
import type { Params } from './params.js';
import { type Address, type Host, labelFor, type ServerTarget } from './target.js';
import { type TlsMode, takeTls, tlsOptions } from './tls.js';

const HARMLESS = `pgbouncer supa workaround statement_cache_size prepareThreshold reWriteBatchedInserts stringtype tcpKeepAlive
  keepalives keepalives_idle keepalives_interval keepalives_count keepalive tcp_user_timeout client_encoding uselibpqcompat
  statement_timeout lock_timeout query_timeout idle_in_transaction_session_timeout IncludeErrorDetail
  fallback_application_name load_balance_hosts hostRecheckSeconds sslsni`;
const UNSUPPORTED = 'service passfile hostaddr sslcrl socketFactory krbsrvname replication IntegratedSecurity';

const MODES: Record<string, TlsMode> = {
  disable: 'off',
  allow: 'optional',
  prefer: 'optional',
  require: 'unverified',
  noverify: 'unverified',
  verifyca: 'verify-ca',
  verifyfull: 'verify-full',
};

export function postgresTarget({ params, ...address }: Address): ServerTarget {
  const listed = hostsOf(params, address);
  const hosts = listed.map(({ host, port }) => ({
    host: host ?? process.env.PGHOST ?? 'localhost',
    port: port ?? Number(process.env.PGPORT || 5432),
  }));
  const database = params.take(['dbname', 'database'], address.database);
  const binding = params.takeChoice('channel_binding', { require: 'require', prefer: 'prefer', disable: undefined });
  const { preferredTls, ...tls } = tlsOf(params, hosts);
  const connection = {
    ...listed[0],
    ...tls,
    database,
    user: params.take(['user', 'username', 'user id', 'uid'], address.user),
    password: params.take(['password', 'pwd'], address.password),
    application_name: params.take('application_name') ?? 'idframe',
    options: params.take('options'),
    enableChannelBinding: binding !== undefined,
  };
  // We write, so only a primary will do in any case.
  params.takeChoice(['target_session_attrs', 'targetServerType', 'Target Session Attributes'], {
    ...{ any: 1, readwrite: 1, primary: 1, preferprimary: 1, master: 1 },
  });
  params.takeChoice('gssencmode', { disable: 1, prefer: 1 });
  const schema = schemaOf(params);
  params.finish(HARMLESS, UNSUPPORTED);
  const origin = {
    label: labelFor(postgres.title, hosts.map(placeOf).join(','), database),
    schema,
    preferredTls,
    needsChannelBinding: binding === 'require',
    hosts: hosts.length > 1 ? hosts : undefined,
  };
  return { dialect: 'postgres', connection, origin };
}

function hostsOf(params: Params, address: Omit<Address, 'params'>): Partial<Host>[] {
  // Cloud SQL's examples name the socket's file, or its folder.
  const [, folder, socketPort] = /^(.+?)(?:\/\.s\.PGSQL\.(\d+))?$/.exec(params.take('unix_sock') ?? '') ?? [];
  const host = folder ?? params.take(['host', 'server', 'data source']) ?? address.host ?? params.take('hostaddr');
  return splitHosts(host, params.take('port', socketPort ?? address.port));
}

function tlsOf(
  params: Params,
  hosts: Host[],
): { ssl?: object | false; sslnegotiation?: string; preferredTls?: object } {
  const sslnegotiation = params.takeChoice('sslnegotiation', { direct: 'direct', postgres: 'postgres' });
  const choice = takeTls(params, tlsMode(params), ['sslrootcert', 'root certificate']);
  const { options, optional } = tlsOptions(choice);
  if (sslnegotiation === 'direct' && !options)
    throw invalid('The connection option "sslnegotiation" asks for TLS, and "sslmode" forbids it. Keep one.');
  if (!options || !optional || sslnegotiation === 'direct') return { ssl: options, sslnegotiation };
  // Where the string is silent, pg obeys PGSSLMODE. A Unix socket has no TLS.
  const isLeftToDriver = !choice.mode && !/^(prefer|allow|)$/.test(process.env.PGSSLMODE ?? '');
  if (isLeftToDriver) return {};
  return hosts.every(({ host }) => host.startsWith('/')) ? { ssl: false } : { preferredTls: options };
}

function tlsMode(params: Params): TlsMode | undefined {
  const flag = params.takeChoice<TlsMode>('ssl', {
    true: 'verify-full',
    1: 'verify-full',
    false: 'off',
    0: 'off',
    ...MODES,
  });
  const mode = params.takeChoice('sslmode', MODES) ?? flag;
  const factoryChecks = params.takeChoice('sslfactory', {
    'org.postgresql.ssl.nonvalidatingfactory': false,
    'org.postgresql.ssl.defaultjavasslfactory': true,
  });
  const trustsAny = params.takeBoolean('Trust Server Certificate') || factoryChecks === false;
  if (params.peek('sslrootcert') === 'system') {
    params.take('sslrootcert');
    return 'verify-full';
  }
  if (factoryChecks && mode === 'unverified') return 'verify-ca';
  return trustsAny && mode?.startsWith('verify') ? 'unverified' : mode;
}

/** Prisma's `schema` is exact; a search path is read as SQL. */
function schemaOf(params: Params): string | undefined {
  const exact = params.take('schema');
  const path = params.take(['currentSchema', 'search_path']);
  if (path?.includes(',')) {
    throw invalid(
      'The connection option "currentSchema" lists several schemas. Name one, or give the table with its schema.',
    );
  }
  return exact ?? (path && splitName('The schema', path, 1, 1).map((part) => readAsSql(postgres, part))[0]);
}
