import './stores/all.js';

export * from './api.js';
export { type HttpStoreOptions, httpStore } from './stores/http/store.js';
export { type MssqlStoreOptions, mssqlStore } from './stores/mssql/store.js';
export { type MysqlStoreOptions, mysqlStore } from './stores/mysql/store.js';
export { type OracleStoreOptions, oracleStore } from './stores/oracle/store.js';
export { type PostgresStoreOptions, postgresStore } from './stores/postgres/store.js';
export { type SqliteStoreOptions, sqliteStore } from './stores/sqlite/store.js';
