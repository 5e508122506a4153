import { bundleDriver } from './load.js';

// These two are installed with idframe, so a bundler always finds them.
bundleDriver('postgres', () => import('pg'));
bundleDriver('mysql', () => import('mysql2'));
