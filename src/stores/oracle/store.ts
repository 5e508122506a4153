import type { ConnectionAttributes } from 'oracledb';
import { checkKeys } from '../../validate.js';
import { loadDriver } from '../drivers/load.js';
import type { Attempt, FrameStore } from '../frame-store.js';
import type { Session } from '../sql/dialect.js';
import { type DriverOptions, opened, openedLate, resolveOptions, SHORT_IDLE_MS, withOptions } from '../sql/driver.js';
import { SQL_STORE_KEYS, SqlStore, type SqlStoreOptions } from '../sql/sql-store.js';
import type { Origin } from '../url/target.js';
import { oracle } from './dialect.js';
import { OracleSession } from './session.js';

export interface OracleStoreOptions extends SqlStoreOptions {
  /** What `oracledb.getConnection()` takes. */
  connection: DriverOptions;
}

/**
 * A store on Oracle, with the driver's own options. Install `oracledb` for it. Leave out `origin`, which is idframe's own.
 *
 * @example
 * ```js
 * import { oracleStore } from 'idframe';
 *
 * const connection = { connectString: 'db:1521/shop', user: 'app', password: process.env.DB_PASSWORD };
 * const ids = createAllocator({ store: oracleStore({ connection }) });
 * ```
 */
export function oracleStore(options: OracleStoreOptions, origin: Origin = {}): FrameStore {
  checkKeys('oracleStore()', options, [...SQL_STORE_KEYS, 'connection']);

  async function open(attempt: Attempt): Promise<Session> {
    const driver = await loadDriver('oracle');
    const given = await resolveOptions<ConnectionAttributes>(options.connection);
    // With a poolAlias the driver would lend out one of the application's connections.
    const required = { poolAlias: undefined, connectTimeout: Math.ceil(attempt.timeoutMs / 1000) };
    const session = new OracleSession(
      driver,
      await driver.getConnection(withOptions<ConnectionAttributes>(given, required)),
    );
    return opened(session, session.prepare(attempt), attempt);
  }

  const connect = (attempt: Attempt): Promise<Session> => openedLate(open(attempt), attempt);
  const connector = { dialect: oracle, label: origin.label ?? oracle.title, idleMs: SHORT_IDLE_MS, connect };
  return new SqlStore(connector, options, origin.schema);
}
