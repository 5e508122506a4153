import { bundleStore } from './create-store.js';
import { bundleDriver } from './drivers/load.js';
import { httpStore } from './http/store.js';
import { mssqlStore } from './mssql/store.js';
import { mysqlStore } from './mysql/store.js';
import { oracleStore } from './oracle/store.js';
import { postgresStore } from './postgres/store.js';
import { sqliteStore } from './sqlite/store.js';
import { mssqlTarget } from './url/mssql.js';
import { mysqlTarget } from './url/mysql.js';
import { bundleReader } from './url/readers.js';

bundleStore('postgres', postgresStore);
bundleStore('mysql', mysqlStore);
bundleReader('mysql', mysqlTarget);
bundleStore('mssql', mssqlStore);
bundleReader('mssql', mssqlTarget);
bundleStore('oracle', oracleStore);
bundleStore('sqlite', sqliteStore);
bundleStore('http', httpStore);

// These two are installed with idframe, so a bundler always finds them.
bundleDriver('postgres', () => import('pg'));
bundleDriver('mysql', () => import('mysql2'));
