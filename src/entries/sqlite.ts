import { bundleStore } from '../stores/create-store.js';
import { sqliteStore } from '../stores/sqlite/store.js';

bundleStore('sqlite', sqliteStore);

export * from '../api.js';
export { type SqliteStoreOptions, sqliteStore } from '../stores/sqlite/store.js';
