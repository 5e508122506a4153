import { accessSync, constants } from 'node:fs';
import { messageOf } from '../../errors.js';
import type { Finding } from '../frame-store.js';
import type { Dialect, Fault, QualifiedName, Select } from '../sql/dialect.js';
import { codeOf } from '../sql/driver.js';
import { durabilityFindings, replicationFinding } from '../sql/findings.js';
import { raw } from '../sql/fragment.js';
import { doubleQuote } from '../sql/names.js';
import { batch } from './batch.js';
import { secondCounter } from './second-counter.js';

function classify(error: unknown): Fault {
  const code = String(codeOf(error));
  const message = messageOf(error);
  if (/^SQLITE_(BUSY|LOCKED|PROTOCOL)/.test(code)) return 'busy';
  // Knex puts the statement before the driver's message, and keeps its code.
  if (/^SQLITE_CONSTRAINT_(PRIMARYKEY|UNIQUE)/.test(code) || /^UNIQUE constraint failed/.test(message))
    return 'duplicate';
  if (/^SQLITE_(READONLY|PERM)/.test(code)) return 'denied';
  if (/^no such table/.test(message)) return 'missing-table';
  if (/^SQLITE_(CANTOPEN|NOTADB)/.test(code) || /directory does not exist|^unknown database/.test(message))
    return 'missing-database';
  return /^SQLITE_(ERROR|CONSTRAINT|MISMATCH|CORRUPT)/.test(code) ? 'rejected' : 'lost';
}

/** STRICT keeps an overflow from turning the counter into a float that repeats. */
function createTable(table: string): string {
  return `CREATE TABLE IF NOT EXISTS ${table} (
  name TEXT NOT NULL PRIMARY KEY,
  next_value INTEGER NOT NULL,
  frame_size INTEGER NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value INTEGER
) STRICT, WITHOUT ROWID`;
}

async function fileOf(select: Select): Promise<string | null | undefined> {
  return (await select(raw("SELECT file FROM pragma_database_list WHERE name = 'main'")))[0]?.[0];
}

async function hasRight(select: Select): Promise<boolean> {
  const file = await fileOf(select);
  try {
    if (file) accessSync(file, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

async function durability(select: Select, table: QualifiedName): Promise<Finding[]> {
  const file = await fileOf(select);
  return durabilityFindings([
    {
      setting: 'a file on disk',
      present: !file || table.schema?.toLowerCase() === 'temp',
      message: 'The counters are in memory (:memory:), and start again with each process.',
      cure: 'Give a file, as in sqlite:ids.db.',
    },
  ]);
}

export const sqlite: Dialect = {
  name: 'sqlite',
  title: 'SQLite',
  fitsIdentifier: () => true,
  quote: doubleQuote,
  fold: (identifier) => identifier,
  asText: (number) => `CAST(${number} AS TEXT)`,
  limit: (count) => `LIMIT ${count}`,
  classify,
  secondCounter,
  createTable,
  batch,
  columnCatalog: () =>
    raw(`SELECT t.name AS table_name, c.name AS column_name, c.type AS data_type
      FROM sqlite_schema t, pragma_table_xinfo(t.name) c WHERE t.type = 'table' AND t.rootpage > 0`),
  readOnlyQuery: raw('SELECT query_only FROM pragma_query_only'),
  durability,
  replication: async () =>
    replicationFinding('ok', 'SQLite has one copy. Keep it on a local disk, not a network share.'),
  hasRight,
};
