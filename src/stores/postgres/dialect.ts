import type { Dialect, Fault } from '../sql/dialect.js';
import { codeOf } from '../sql/driver.js';
import { faultOf } from '../sql/faults.js';
import { raw, sql } from '../sql/fragment.js';
import { doubleQuote } from '../sql/names.js';
import { batch } from './batch.js';
import { hasRight, IS_READ_ONLY, replication, safety } from './health.js';
import { createTable } from './scripts.js';
import { secondCounter } from './second-counter.js';
import { truncated, truncationQuery } from './truncation.js';

const FAULTS: Partial<Record<Fault, string[]>> = {
  busy: ['40001', '40P01', '55P03', '57014', '42P10'],
  duplicate: ['23505', '42P07', '42710'],
  overflow: ['22003'],
  'missing-table': ['42P01'],
  'missing-database': ['3D000', '3F000'],
  'read-only': ['25006'],
  denied: ['42501'],
  login: ['28000', '28P01'],
};

/** The classes that a new connection or a moment's wait may cure. A trigger can raise any other code. */
const PASSING = /^(08|25|26|28|40|53|55|57|58|72|F0|HV|XX)/;

function classify(error: unknown): Fault {
  const code = String(codeOf(error));
  const message = error instanceof Error ? error.message : '';
  if (code === '42883' && /procedure/.test(message)) return 'missing-routine';
  // PgBouncer gives one code to all of its refusals, and pg none to a missing password.
  if (/^SASL|authentication failed|no such user|Tenant or user not found/.test(message)) return 'login';
  if (/^no such database/.test(message)) return 'missing-database';
  if (/^unsupported startup parameter/.test(message)) return 'rejected';
  const isServers = typeof (error as { severity?: unknown } | undefined)?.severity === 'string' && code.length === 5;
  return faultOf(FAULTS, code) ?? (isServers && !PASSING.test(code) ? 'rejected' : 'lost');
}

export const postgres: Dialect = {
  name: 'postgres',
  title: 'PostgreSQL',
  fitsIdentifier: (name) => Buffer.byteLength(name) <= 63,
  quote: doubleQuote,
  fold: (identifier) => identifier.toLowerCase(),
  asText: (number) => `${number}::text`,
  limit: (count) => `LIMIT ${count}`,
  classify,
  secondCounter,
  createTable,
  batch,
  columnCatalog: (schema) => sql`
    SELECT t.relname::text AS table_name, a.attname::text AS column_name,
      format_type(COALESCE(NULLIF(y.typbasetype, 0), a.atttypid), GREATEST(a.atttypmod, y.typtypmod)) AS data_type
    FROM pg_class t
    JOIN pg_namespace n ON n.oid = t.relnamespace
    JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped
    JOIN pg_type y ON y.oid = a.atttypid
    WHERE t.relkind IN ('r', 'p', 'v', 'm', 'f')
      AND ${schema === undefined ? raw('pg_table_is_visible(t.oid)') : sql`n.nspname = ${schema}`}`,
  readOnlyQuery: sql`SELECT ${IS_READ_ONLY}`,
  safety,
  durability: async (select, table) => (await safety(select, table)).durability,
  whyLocked: async (select, table) =>
    (await select(truncationQuery(table.quoted))).length > 0 ? truncated() : undefined,
  replication,
  hasRight,
};
