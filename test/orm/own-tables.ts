import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { ROOT } from '../support/programs.js';
import { newDatabase, runAt } from './compare/world.js';

export const OWN_TABLES = [
  'idframe_sequences',
  'idframe_series',
  'idframe_series_counters',
  'idframe_series_keys',
  'idframe_witness',
];

/** A database with all of idframe's tables, a counter, and a table that nothing maps, which a schema tool should drop. */
export async function databaseWithOwnTables(database: string) {
  const { url, name, drop } = await newDatabase(database);
  onTestFinished(drop);
  const script = (file) => readFileSync(join(ROOT, 'sql', database, file), 'utf8').replace(/^--.*/gm, '');
  const counters = script('1-table.sql');
  const statements = [counters, counters.replace('sequences', 'witness'), script('4-series.sql')].flatMap((text) =>
    text.split(';'),
  );
  await runAt(
    url,
    ...statements.filter((text) => text.trim()),
    "INSERT INTO idframe_sequences (name, next_value) VALUES ('orders', 5000)",
    'CREATE TABLE stray (id integer PRIMARY KEY)',
  );
  const listing = {
    postgres: "SELECT tablename FROM pg_tables WHERE schemaname = 'public'",
    mysql: 'SHOW TABLES',
    sqlite: "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'",
  }[database];
  return {
    url,
    name,
    database,
    sql: (...texts) => runAt(url, ...texts),
    tables: async () => (await runAt(url, listing))[0].flatMap(Object.values).sort(),
    counter: async () => Number((await runAt(url, 'SELECT next_value FROM idframe_sequences'))[0][0]?.next_value),
  };
}
