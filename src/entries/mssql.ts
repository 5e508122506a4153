import { bundleStore } from '../stores/create-store.js';
import { bundleDriver } from '../stores/drivers/load.js';
import { mssqlStore } from '../stores/mssql/store.js';
import { mssqlTarget } from '../stores/url/mssql.js';
import { bundleReader } from '../stores/url/readers.js';

bundleReader('mssql', mssqlTarget);
bundleStore('mssql', mssqlStore);
bundleDriver('mssql', () => import('mssql'));

export * from '../api.js';
export { type MssqlStoreOptions, mssqlStore } from '../stores/mssql/store.js';
