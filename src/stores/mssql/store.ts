import type { config } from 'mssql';
import { checkKeys } from '../../validate.js';
import { loadDriver } from '../drivers/load.js';
import type { Attempt, FrameStore } from '../frame-store.js';
import type { Session } from '../sql/dialect.js';
import { type DriverOptions, openedLate, resolveOptions, SHORT_IDLE_MS, withOptions } from '../sql/driver.js';
import { SQL_STORE_KEYS, SqlStore, type SqlStoreOptions } from '../sql/sql-store.js';
import type { Origin } from '../url/target.js';
import { mssql } from './dialect.js';
import { MssqlSession } from './session.js';

export interface MssqlStoreOptions extends SqlStoreOptions {
  /** What `new mssql.ConnectionPool()` takes, as an object. */
  connection: DriverOptions;
}

export function mssqlStore(options: MssqlStoreOptions, origin: Origin = {}): FrameStore {
  checkKeys('mssqlStore()', options, [...SQL_STORE_KEYS, 'connection']);

  async function connect(attempt: Attempt): Promise<Session> {
    const driver = await loadDriver('mssql');
    const given = await resolveOptions<config>(options.connection);
    const required: Partial<config> = {
      pool: { min: 0, max: 1 },
      // The default sends SELECT 1 before each request.
      validateConnection: 'socket',
      connectionTimeout: attempt.timeoutMs,
      // The attempt's own time limit cancels a request.
      requestTimeout: 0,
      stream: false,
      parseJSON: false,
      options: { ...given.options, enableImplicitTransactions: false },
    };
    const connection = new driver.ConnectionPool(withOptions<config>(given, required));
    const session = new MssqlSession(driver, connection);
    return openedLate(
      connection.connect().then(() => session),
      attempt,
    );
  }

  const connector = { dialect: mssql, label: origin.label ?? mssql.title, idleMs: SHORT_IDLE_MS, connect };
  return new SqlStore(connector, options, origin.schema);
}
