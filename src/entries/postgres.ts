import { bundleStore } from '../stores/create-store.js';
import { bundleDriver } from '../stores/drivers/load.js';
import { postgresStore } from '../stores/postgres/store.js';

bundleStore('postgres', postgresStore);
bundleDriver('postgres', () => import('pg'));

export * from '../api.js';
export { type PostgresStoreOptions, postgresStore } from '../stores/postgres/store.js';
