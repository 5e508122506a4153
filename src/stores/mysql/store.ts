import type { ConnectionOptions } from 'mysql2';
import { checkKeys } from '../../validate.js';
import { loadDriver } from '../drivers/load.js';
import type { Attempt, FrameStore } from '../frame-store.js';
import type { Session } from '../sql/dialect.js';
import {
  connectPreferringTls,
  type DriverOptions,
  IDLE_MS,
  opened,
  resolveOptions,
  withOptions,
} from '../sql/driver.js';
import { primaryOf } from '../sql/primary.js';
import { SQL_STORE_KEYS, SqlStore, type SqlStoreOptions } from '../sql/sql-store.js';
import type { Host, Origin } from '../url/target.js';
import { mysql } from './dialect.js';
import { carryOnWithoutTls, checkCertificateForAddress, explainRefusal } from './handshake.js';
import { identify } from './health.js';
import { MysqlSession } from './session.js';

export interface MysqlStoreOptions extends SqlStoreOptions {
  /** What `mysql2.createConnection()` takes. */
  connection: DriverOptions;
}

/** What exactness depends on, whatever the application prefers for its own queries. */
const REQUIRED: ConnectionOptions = {
  multipleStatements: true,
  rowsAsArray: true,
  nestTables: false,
  supportBigNumbers: true,
  bigNumberStrings: true,
  decimalNumbers: false,
  typeCast: true,
  namedPlaceholders: false,
  queryFormat: undefined,
  charset: 'utf8mb4',
  flags: ['FOUND_ROWS', '-LOCAL_FILES'],
};

/**
 * A store on MySQL or MariaDB, with the driver's own options. Leave out `origin`, which is idframe's own.
 *
 * @example
 * ```js
 * import { mysqlStore } from 'idframe';
 *
 * const connection = { host: 'db', user: 'app', password: process.env.DB_PASSWORD, database: 'shop' };
 * const ids = createAllocator({ store: mysqlStore({ connection }) });
 * ```
 */
export function mysqlStore(options: MysqlStoreOptions, origin: Origin = {}): FrameStore {
  checkKeys('mysqlStore()', options, [...SQL_STORE_KEYS, 'connection']);
  const { hosts, label = mysql.title } = origin;

  async function open(attempt: Attempt, overrides: { ssl?: object | false }): Promise<Session> {
    const driver = await loadDriver('mysql');
    const given = await resolveOptions<ConnectionOptions>(options.connection);
    const connection = driver.createConnection(withOptions(given, { ...REQUIRED, ...(overrides as object) }));
    if (overrides.ssl) carryOnWithoutTls(connection);
    checkCertificateForAddress(connection);
    const session = new MysqlSession(connection);
    const prepared = session.prepare().catch((error) => Promise.reject(explainRefusal(connection, label, error)));
    return opened(session, prepared, attempt);
  }

  const connect = (attempt: Attempt, host?: Host): Promise<Session> =>
    connectPreferringTls(origin, (overrides) => open(attempt, { ...host, ...overrides }));
  const connector = {
    dialect: mysql,
    label,
    idleMs: IDLE_MS,
    connect: hosts ? primaryOf({ dialect: mysql, label, hosts, connect, identify }) : connect,
  };
  return new SqlStore(connector, options);
}
