import { MAX_PAGE_SIZE } from '../limits.js';
import type { Attempt } from '../stores/frame-store.js';
import { onFault } from '../stores/sql/faults.js';
import { raw, type Sql, sql } from '../stores/sql/fragment.js';
import type { SeriesDatabase } from './database.js';

// Unless READ_COMMITTED_SNAPSHOT is on, SQL Server keeps no committed copy of a changed row, and makes its readers
// wait. A gapless draw holds its counter, and then its document, until the caller commits.

const READS_SNAPSHOTS = raw(
  'EXISTS (SELECT 1 FROM sys.databases WHERE database_id = DB_ID() AND is_read_committed_snapshot_on = 1)',
);

export function hasLockingReads({ database }: SeriesDatabase): boolean {
  return database.dialect.name === 'mssql';
}

/** A query that passes over the rows which open transactions hold. `hint` follows its table's name. */
export function skippingLocked(query: (hint: Sql) => Sql): Sql {
  return sql`IF ${READS_SNAPSHOTS} ${query(raw(''))} ELSE ${query(raw(' WITH (READPAST)'))}`;
}

export interface CounterReading {
  name: string;
  next: bigint;
  /** An open transaction holds it, and `next` counts that one's numbers too. */
  isHeld?: boolean;
}

/** A page of the counters whose `name` meets a condition, in their order. It waits for no row. */
export async function readCounters(
  { database, tables }: SeriesDatabase,
  where: Sql,
  attempt: Attempt,
): Promise<CounterReading[]> {
  const { asText, limit } = database.dialect;
  const table = raw(tables.counters.quoted);
  const page = (isHeld: Sql, hint: string): Sql => sql`
    SELECT name, ${raw(asText('next_value'))}, ${isHeld} FROM ${table} t${raw(hint)}
    WHERE ${where} ORDER BY name ${raw(limit(MAX_PAGE_SIZE))}`;
  const isHeld = sql`CASE WHEN EXISTS (SELECT 1 FROM ${table} c WITH (READPAST) WHERE c.name = t.name) THEN 0 ELSE 1 END`;
  const query = sql`IF ${READS_SNAPSHOTS} ${page(raw('0'), '')} ELSE ${page(isHeld, ' WITH (READUNCOMMITTED)')}`;
  const rows = await database.reading(attempt, (select) => select(query)).catch(onFault('missing-table', () => []));
  return rows.map(([name, next, held]) => ({ name: name ?? '', next: BigInt(next ?? 0), isHeld: held === '1' }));
}
