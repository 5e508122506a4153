import { bundleDriver } from '../stores/drivers/load.js';

bundleDriver('oracle', () => import('oracledb'));

export * from '../api.js';
