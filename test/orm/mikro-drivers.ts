import { mikroOptions } from '../support/driver-options.js';
import { load, SET } from './versions.js';

/** The package of MikroORM for a database, and the options that lead there. */
export function mikroOn({ database, url }) {
  const file = url.replace('sqlite:', '');
  if (database === 'mssql') return { ...load('@mikro-orm/mssql'), place: mikroOptions(url) };
  if (database !== 'sqlite') {
    return {
      ...load(`@mikro-orm/${database === 'mysql' ? 'mysql' : 'postgresql'}`),
      place: { clientUrl: url, pool: { min: 0, max: 2 } },
    };
  }
  if (SET !== 'newer-node')
    return { ...load(`@mikro-orm/${SET === 'oldest' ? 'sqlite' : 'libsql'}`), place: { dbName: file } };
  const kit = load('@mikro-orm/sql');
  return { ...kit, place: { driver: kit.SqliteDriver, dbName: file, driverOptions: new kit.NodeSqliteDialect(file) } };
}
