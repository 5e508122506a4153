import { hostname } from 'node:os';
import type { Location } from '../frame-store.js';
import type { Dialect, DialectName, QualifiedName, Select } from './dialect.js';
import { raw } from './fragment.js';

/** Each selects what tells the server from others, the database, and the schema of a table that names none. */
const QUERIES: Record<DialectName, string> = {
  postgres: `SELECT concat(extract(epoch FROM pg_postmaster_start_time()), ' ', current_setting('port')), current_database(), current_schema()`,
  mysql: "SELECT CONCAT_WS(' ', @@hostname, @@port, @@datadir), '', DATABASE()",
  mssql: "SELECT CAST(SERVERPROPERTY('ServerName') AS NVARCHAR(256)), DB_NAME(), SCHEMA_NAME()",
  oracle: `SELECT SYS_CONTEXT('USERENV', 'SERVER_HOST') || ' ' || SYS_CONTEXT('USERENV', 'DB_UNIQUE_NAME'),
    SYS_CONTEXT('USERENV', 'CON_NAME'), SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA') FROM dual`,
  sqlite:
    "SELECT CASE file WHEN '' THEN random() ELSE file END, '', 'main' FROM pragma_database_list WHERE name = 'main'",
};

export async function locate(dialect: Dialect, select: Select, table: QualifiedName): Promise<Location> {
  const [[server, database, schema] = []] = await select(raw(QUERIES[dialect.name]));
  return {
    server: JSON.stringify([dialect.name, dialect.name === 'sqlite' ? hostname() : '', server]),
    table: JSON.stringify([database, table.schema ?? schema, table.name]),
  };
}
