import { invalid } from '../errors.js';
import type { FrameStore } from './frame-store.js';
import type { httpStore } from './http/store.js';
import type { mssqlStore } from './mssql/store.js';
import type { mysqlStore } from './mysql/store.js';
import type { oracleStore } from './oracle/store.js';
import type { postgresStore } from './postgres/store.js';
import type { DriverOptions } from './sql/driver.js';
import { SQL_STORE_KEYS, type SqlStoreOptions } from './sql/sql-store.js';
import type { sqliteStore } from './sqlite/store.js';
import { parseTarget } from './url/parse.js';
import { notBundled } from './url/readers.js';
import type { ServerTarget, Target } from './url/target.js';

export interface StoreOptions extends SqlStoreOptions {
  /** PostgreSQL: use a frame only once this many standbys have flushed its commit. Default 0. */
  waitForReplicas?: number;
  /** The service's bearer token, or several with commas between. */
  token?: string;
}

export const STORE_KEYS = [...SQL_STORE_KEYS, 'waitForReplicas', 'token'] as const;

/** A target whose driver options may also come from a function. */
export type StoreTarget =
  Exclude<Target, ServerTarget> | (Omit<ServerTarget, 'connection'> & { connection: DriverOptions });

interface Makers {
  postgres: typeof postgresStore;
  mysql: typeof mysqlStore;
  mssql: typeof mssqlStore;
  oracle: typeof oracleStore;
  sqlite: typeof sqliteStore;
  http: typeof httpStore;
}

const makers: Partial<Makers> = {};

/** Each entry point names the stores that URLs may lead to, so that a bundle holds no others. */
export function bundleStore<Kind extends keyof Makers>(kind: Kind, maker: Makers[Kind]): void {
  makers[kind] = maker;
}

function makerOf<Kind extends keyof Makers>(kind: Kind): Makers[Kind] {
  const maker = makers[kind];
  if (maker) return maker as Makers[Kind];
  throw notBundled(kind);
}

/**
 * The store that `createAllocator({ url })` would use, for wrapping it in one of your own.
 *
 * @example
 * ```js
 * import { createStore } from 'idframe';
 *
 * const store = createStore(process.env.DATABASE_URL, { table: 'ids' });
 * console.log(await createAllocator({ store }).sequence('orders').next()); // 1
 * ```
 */
export function createStore(url: string | readonly string[], options: StoreOptions = {}): FrameStore {
  return storeFor(parseTarget(url), options);
}

export function storeFor(target: StoreTarget, { waitForReplicas, token, ...sql }: StoreOptions): FrameStore {
  if (waitForReplicas && target.dialect !== 'postgres')
    throw invalid('waitForReplicas works only on PostgreSQL. Leave it out.');
  if (target.dialect === 'http') {
    const misplaced = Object.entries(sql).find(([, value]) => value !== undefined && value !== false)?.[0];
    if (misplaced) throw invalid(`${misplaced} is for the service to set, not its client. Give it to "idframe serve".`);
    return makerOf('http')({ url: target.urls, token });
  }
  if (token !== undefined) throw invalid('token is for the idframe service. A database takes its password in the URL.');
  if (target.dialect === 'sqlite') return makerOf('sqlite')({ ...sql, path: target.path });
  const replicas = target.dialect === 'postgres' ? { waitForReplicas } : {};
  return makerOf(target.dialect)({ ...sql, ...replicas, connection: target.connection }, target.origin);
}
