import { bundleDriver } from '../stores/drivers/load.js';

bundleDriver('mssql', () => import('mssql'));

export * from '../api.js';
