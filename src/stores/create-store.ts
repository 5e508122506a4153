import { invalid } from '../errors.js';
import type { FrameStore } from './frame-store.js';
import { httpStore } from './http/store.js';
import { mssqlStore } from './mssql/store.js';
import { mysqlStore } from './mysql/store.js';
import { oracleStore } from './oracle/store.js';
import { postgresStore } from './postgres/store.js';
import type { DriverOptions } from './sql/driver.js';
import { SQL_STORE_KEYS, type SqlStoreOptions } from './sql/sql-store.js';
import { sqliteStore } from './sqlite/store.js';
import { parseTarget } from './url/parse.js';
import type { ServerTarget, Target } from './url/target.js';

export interface StoreOptions extends SqlStoreOptions {
  /** PostgreSQL: use a frame only once this many standbys have flushed its commit. Default 0. */
  waitForReplicas?: number;
  /** The service's bearer token. */
  token?: string;
}

export const STORE_KEYS = [...SQL_STORE_KEYS, 'waitForReplicas', 'token'] as const;

/** A target whose driver options may also come from a function. */
export type StoreTarget =
  Exclude<Target, ServerTarget> | (Omit<ServerTarget, 'connection'> & { connection: DriverOptions });

const SERVER_STORES = { postgres: postgresStore, mysql: mysqlStore, mssql: mssqlStore, oracle: oracleStore };

/** The store that `createAllocator({ url })` would use, for wrapping it in one of your own. */
export function createStore(url: string | readonly string[], options: StoreOptions = {}): FrameStore {
  return storeFor(parseTarget(url), options);
}

export function storeFor(target: StoreTarget, { waitForReplicas, token, ...sql }: StoreOptions): FrameStore {
  if (waitForReplicas && target.dialect !== 'postgres')
    throw invalid('waitForReplicas works only on PostgreSQL. Leave it out.');
  if (target.dialect === 'http') {
    const misplaced = Object.entries(sql).find(([, value]) => value !== undefined && value !== false)?.[0];
    if (misplaced) throw invalid(`${misplaced} is for the service to set, not its client. Give it to "idframe serve".`);
    return httpStore({ url: target.urls, token });
  }
  if (token !== undefined) throw invalid('token is for the idframe service. A database takes its password in the URL.');
  if (target.dialect === 'sqlite') return sqliteStore({ ...sql, path: target.path });
  const replicas = target.dialect === 'postgres' ? { waitForReplicas } : {};
  return SERVER_STORES[target.dialect]({ ...sql, ...replicas, connection: target.connection }, target.origin);
}
