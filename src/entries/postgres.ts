import { bundleDriver } from '../stores/drivers/load.js';

bundleDriver('postgres', () => import('pg'));

export * from '../api.js';
