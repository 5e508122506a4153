import { bundleStore } from '../stores/create-store.js';
import { bundleDriver } from '../stores/drivers/load.js';
import { mysqlStore } from '../stores/mysql/store.js';
import { mysqlTarget } from '../stores/url/mysql.js';
import { bundleReader } from '../stores/url/readers.js';

bundleReader('mysql', mysqlTarget);
bundleStore('mysql', mysqlStore);
bundleDriver('mysql', () => import('mysql2'));

export * from '../api.js';
export { type MysqlStoreOptions, mysqlStore } from '../stores/mysql/store.js';
