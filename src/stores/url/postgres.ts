import { invalid } from '../../errors.js';
import { postgres } from '../postgres/dialect.js';
import { readAsSql, splitName } from '../sql/names.js';
import { checkOneHost, checkPort, type Params } from './params.js';
import { type Address, labelFor, type ServerTarget } from './target.js';
import { type TlsMode, tlsOptions } from './tls.js';

const HARMLESS = `pgbouncer supa statement_cache_size prepareThreshold reWriteBatchedInserts stringtype tcpKeepAlive keepalives
  keepalives_idle keepalives_interval keepalives_count keepalive client_encoding uselibpqcompat statement_timeout lock_timeout
  query_timeout idle_in_transaction_session_timeout IncludeErrorDetail fallback_application_name`;
const UNSUPPORTED =
  'service passfile hostaddr sslfactory sslcrl socketFactory krbsrvname replication IntegratedSecurity';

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
  const host = checkOneHost(params.take(['host', 'server']) ?? address.host);
  const [, bareHost = host, hostPort] = /^([^:/]+):(\d+)$/.exec(host ?? '') ?? [];
  const port = checkPort(params.take('port', address.port ?? hostPort));
  const database = params.take(['dbname', 'database'], address.database);
  const mode = tlsMode(params);
  const connection = {
    host: bareHost,
    port,
    database,
    user: params.take(['user', 'username', 'user id'], address.user),
    password: params.take(['password', 'pwd'], address.password),
    application_name: params.take('application_name') ?? 'idframe',
    options: params.take('options'),
    enableChannelBinding: params.takeChoice('channel_binding', { require: true, prefer: true, disable: false }),
    ssl: tlsOptions(mode, {
      ca:
        params.peek('sslrootcert') === 'system'
          ? void params.take('sslrootcert')
          : params.takeFile(['sslrootcert', 'root certificate']),
      cert: params.takeFile(['sslcert']),
      key: params.takeFile(['sslkey']),
      passphrase: params.take('sslpassword'),
    }),
  };
  // We write, so only a primary will do in any case.
  params.takeChoice(['target_session_attrs', 'targetServerType'], { any: 1, readwrite: 1, primary: 1, master: 1 });
  params.takeChoice('gssencmode', { disable: 1, prefer: 1 });
  const schema = schemaOf(params);
  params.finish(HARMLESS, UNSUPPORTED);
  const label = labelFor(
    postgres.title,
    `${bareHost ?? process.env.PGHOST ?? 'localhost'}:${port ?? process.env.PGPORT ?? 5432}`,
    database,
  );
  return { dialect: 'postgres', connection, origin: { label, schema, tlsIsOptional: mode === 'optional' } };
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
  const trustsAny = params.takeBoolean('Trust Server Certificate');
  if (params.peek('sslrootcert') === 'system') return 'verify-full';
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
