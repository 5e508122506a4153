import '../../stores/all.js';
import type { Knex } from 'knex';
import { type AllocatorOptions, createAllocator } from '../../create-allocator.js';
import { invalid, show, warn } from '../../errors.js';
import { DEFAULT_TABLE } from '../../limits.js';
import type { Allocator } from '../../public-allocator.js';
import { STORE_KEYS, type StoreOptions, type StoreTarget, storeFor } from '../../stores/create-store.js';
import type { FrameStore } from '../../stores/frame-store.js';
import { postgres } from '../../stores/postgres/dialect.js';
import { resolveOptions, withOptions } from '../../stores/sql/driver.js';
import { tableNamed } from '../../stores/sql/names.js';
import { SqlStore } from '../../stores/sql/sql-store.js';
import { configOf, dialectOf } from '../internals/knex.js';
import { RowFinder } from './row-finder.js';
import { SearchPathStore } from './search-path-store.js';

export type KnexAllocatorOptions = Omit<AllocatorOptions, 'url' | 'store' | 'token'>;

type Settings = Record<string, unknown>;

const DIALECTS = {
  postgresql: 'postgres',
  mysql: 'mysql',
  mariadb: 'mysql',
  mssql: 'mssql',
  oracle: 'oracle',
} as const;

/**
 * Makes an allocator on the database of a Knex instance. It borrows the settings, and never the pool: if all of the
 * pool's transactions waited for an ID, no connection would be left to fetch one.
 *
 * @example
 * ```js
 * import { allocatorFromKnex } from 'idframe/knex';
 *
 * console.log(await allocatorFromKnex(knex).sequence('tickets').next()); // 1
 * ```
 */
export function allocatorFromKnex(knex: Knex, options: KnexAllocatorOptions = {}): Allocator {
  const isForStore = ([key]: [string, unknown]): boolean => (STORE_KEYS as readonly string[]).includes(key);
  const entries = Object.entries(options);
  const store = storeOn(knex, Object.fromEntries(entries.filter(isForStore)), options);
  const rest = Object.fromEntries(entries.filter((entry) => !isForStore(entry)));
  const forWitness = typeof options.witness === 'string' ? { allowUnsafeDatabase: options.allowUnsafeDatabase } : {};
  return createAllocator({ ...rest, ...forWitness, store });
}

function storeOn(knex: Knex, options: StoreOptions, { onError, create }: KnexAllocatorOptions): FrameStore {
  const target = targetOf(knex);
  const store = storeFor(target, options);
  if (target.dialect !== 'postgres' || !(store instanceof SqlStore) || options.layout || options.procedure)
    return store;
  if (tableNamed(postgres, options.table ?? DEFAULT_TABLE, true).schema !== undefined) return store;
  const { schema, currentSchema = schema } = configOf(knex).connection as Settings;
  if (typeof currentSchema === 'string' && currentSchema !== (target.origin.schema ?? 'public')) {
    const message = `Knex does not read the schema ${show(currentSchema)} in its URL, but createAllocator() does, and would keep other counters. Give it to Knex as searchPath.`;
    warn(onError, message, '');
  }
  const rows = new RowFinder(knex, store, create !== false, (message, name) => warn(onError, message, name));
  return new SearchPathStore(store, rows, pathOf(knex));
}

function pathOf(knex: Knex): string[] {
  return [configOf(knex).searchPath ?? []].flat().filter((entry) => entry !== '$user');
}

function targetOf(knex: Knex): StoreTarget {
  const { connection } = configOf(knex);
  if (!connection)
    throw invalid(
      'allocatorFromKnex() needs a Knex instance that has connection settings. Else use createAllocator().',
    );
  const name = dialectOf(knex);
  if (name === 'sqlite3') {
    const { filename } = connection as Settings;
    if (typeof filename === 'string') return { dialect: 'sqlite', path: filename };
    throw invalid("The Knex instance names no SQLite file. Use createAllocator({ url: 'sqlite:ids.db' }).");
  }
  const dialect = DIALECTS[name as keyof typeof DIALECTS];
  if (!dialect)
    throw invalid(`idframe has no store for Knex's dialect ${show(name)}. Keep the counters in another database.`);
  const settings = async (): Promise<object> => {
    const given = await resolveOptions<Settings | string>(connection as object);
    if (typeof given === 'string') return { connectionString: given };
    if (dialect === 'mssql') return asMssql(given);
    return dialect === 'oracle' ? asOracle(given) : given;
  };
  return { dialect, connection: settings, origin: { schema: pathOf(knex)[0] } };
}

/** Knex has names and defaults of its own for these two drivers. */
function asMssql(given: Settings): Settings {
  const credentials = [
    'password',
    'domain',
    'token',
    'clientId',
    'clientSecret',
    'tenantId',
    'msiEndpoint',
    'credential',
  ];
  const login = [['userName', given.userName ?? given.user], ...credentials.map((name) => [name, given[name]])];
  return withOptions(given, {
    server: given.server ?? given.host,
    // Given whole, since the mssql package would take a domain for NTLM, and knows no `credential`.
    authentication: {
      type: given.type ?? 'default',
      options: Object.fromEntries(login.filter(([, value]) => value !== undefined)),
    },
    options: { encrypt: given.encrypt ?? false, ...(given.options as Settings) },
  });
}

function asOracle(given: Settings): Settings {
  const { connectString, host, port, database } = given;
  return withOptions(given, { connectString: connectString || `${host}${port ? `:${port}` : ''}/${database}` });
}
