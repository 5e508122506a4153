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
import { SQL_STORE_KEYS, SqlStore, type SqlStoreOptions } from '../sql/sql-store.js';
import type { Origin } from '../url/target.js';
import { mysql } from './dialect.js';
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

export function mysqlStore(options: MysqlStoreOptions, origin: Origin = {}): FrameStore {
  checkKeys('mysqlStore()', options, [...SQL_STORE_KEYS, 'connection']);

  async function connect(attempt: Attempt, overrides: object): Promise<Session> {
    const driver = await loadDriver('mysql');
    const config = withOptions(await resolveOptions<ConnectionOptions>(options.connection), {
      ...REQUIRED,
      ...overrides,
    });
    const session = new MysqlSession(driver.createConnection(config));
    return opened(session, session.prepare(), attempt);
  }

  const connector = {
    dialect: mysql,
    label: origin.label ?? mysql.title,
    idleMs: IDLE_MS,
    connect: (attempt: Attempt) => connectPreferringTls(origin, (overrides) => connect(attempt, overrides)),
  };
  return new SqlStore(connector, options);
}
