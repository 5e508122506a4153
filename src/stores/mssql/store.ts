import type { config } from 'mssql';
import { checkKeys } from '../../validate.js';
import { loadDriver } from '../drivers/load.js';
import type { Attempt, FrameStore } from '../frame-store.js';
import type { Session } from '../sql/dialect.js';
import { type DriverOptions, opened, resolveOptions, SHORT_IDLE_MS } from '../sql/driver.js';
import { SQL_STORE_KEYS, SqlStore, type SqlStoreOptions } from '../sql/sql-store.js';
import type { Origin } from '../url/target.js';
import { mssql } from './dialect.js';
import { Link } from './link.js';
import { MssqlSession } from './session.js';

export interface MssqlStoreOptions extends SqlStoreOptions {
  /** What `new mssql.ConnectionPool()` takes, as an object. */
  connection: DriverOptions;
}

/**
 * A store on SQL Server, with the driver's own options. Install `mssql` for it. Leave out `origin`, which is idframe's own.
 *
 * @example
 * ```js
 * import { mssqlStore } from 'idframe';
 *
 * const connection = { server: 'db', user: 'app', password: process.env.DB_PASSWORD, database: 'shop' };
 * const ids = createAllocator({ store: mssqlStore({ connection }) });
 * ```
 */
export function mssqlStore(options: MssqlStoreOptions, origin: Origin = {}): FrameStore {
  checkKeys('mssqlStore()', options, [...SQL_STORE_KEYS, 'connection']);

  async function connect(attempt: Attempt): Promise<Session> {
    const driver = await loadDriver('mssql');
    const link = new Link(await resolveOptions<config>(options.connection), attempt);
    const session = new MssqlSession(driver, new driver.ConnectionPool(link.config), link);
    return opened(session, session.open(), attempt);
  }

  const connector = { dialect: mssql, label: origin.label ?? mssql.title, idleMs: SHORT_IDLE_MS, connect };
  return new SqlStore(connector, options, origin.schema);
}
