import { bundleStore } from '../stores/create-store.js';
import { bundleDriver } from '../stores/drivers/load.js';
import { oracleStore } from '../stores/oracle/store.js';

bundleStore('oracle', oracleStore);
bundleDriver('oracle', () => import('oracledb'));

export * from '../api.js';
export { type OracleStoreOptions, oracleStore } from '../stores/oracle/store.js';
