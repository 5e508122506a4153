import { bundleDriver } from '../stores/drivers/load.js';

bundleDriver('mysql', () => import('mysql2'));

export * from '../api.js';
