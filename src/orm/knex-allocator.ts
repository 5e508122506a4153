import type { Knex } from 'knex';
import { invalid, show } from '../errors.js';
import { type Allocator, type AllocatorOptions, createAllocator } from '../index.js';
import { type StoreTarget, storeFor } from '../stores/create-store.js';
import { resolveOptions, withOptions } from '../stores/sql/driver.js';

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
 * An allocator on the database of a Knex instance. It borrows the settings, never the pool: a pool full of
 * transactions that all wait for an ID would have no connection left to fetch one.
 */
export function allocatorFromKnex(knex: Knex, options: KnexAllocatorOptions = {}): Allocator {
  const { table, layout, procedure, allowUnsafeDatabase, waitForReplicas, ...rest } = options;
  const store = storeFor(targetOf(knex), { table, layout, procedure, allowUnsafeDatabase, waitForReplicas });
  return createAllocator({ ...rest, store });
}

function targetOf(knex: Knex): StoreTarget {
  const { connection, searchPath } = (knex?.client?.config ?? {}) as Knex.Config;
  if (!connection)
    throw invalid(
      'allocatorFromKnex() needs a Knex instance that has connection settings. Else use createAllocator().',
    );
  const name: string = knex.client.dialect;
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
  const schema = [searchPath ?? []].flat().find((entry) => entry !== '$user');
  return { dialect, connection: settings, origin: { schema } };
}

/** Knex has names and defaults of its own for these two drivers. */
function asMssql(given: Settings): Settings {
  return withOptions(given, {
    server: given.server ?? given.host,
    user: given.userName ?? given.user,
    authentication_type: given.type,
    options: { encrypt: given.encrypt ?? false, ...(given.options as Settings) },
  });
}

function asOracle(given: Settings): Settings {
  return withOptions(given, {
    connectString: given.connectString ?? `${given.host}:${given.port ?? 1521}/${given.database}`,
  });
}
