import type { Knex } from 'knex';
import { dialectOf, flavourOfKnex, takesBigints } from '../internals/knex.js';
import { chunks } from '../tables/stored-keys.js';

export type Row = Record<string, unknown>;

/** What one statement may carry. Knex writes SQLite's rows as a compound SELECT, which ends at 500. */
const STATEMENT_LIMITS: Record<string, { rows: number; values: number }> = {
  sqlite3: { rows: 500, values: 32_000 },
  mssql: { rows: 1000, values: 2000 },
  oracle: { rows: 100, values: 32_000 },
};
const USUAL_LIMITS = { rows: 10_000, values: 65_000 };

export interface Upsert {
  table: string;
  key: string;
  conflict: string[];
}

function columnsOf(rows: Row[]): string[] {
  const columns: string[] = [];
  for (const row of rows) {
    // Rows are mostly alike, and then no search is needed.
    let at = 0;
    for (const column in row) if (columns[at++] !== column && !columns.includes(column)) columns.push(column);
  }
  return columns;
}

function batchesOf(knex: Knex, rows: Row[]): Row[][] {
  const limits = STATEMENT_LIMITS[dialectOf(knex)] ?? USUAL_LIMITS;
  const size = Math.max(1, Math.min(limits.rows, Math.floor(limits.values / columnsOf(rows).length)));
  return chunks(rows, size);
}

function forDriver(knex: Knex, rows: Row[]): Row[] {
  if (takesBigints(knex)) return rows;
  const asText = ([column, value]: [string, unknown]): [string, unknown] => [
    column,
    typeof value === 'bigint' ? String(value) : value,
  ];
  const holdsBigint = (row: Row): boolean => Object.values(row).some((value) => typeof value === 'bigint');
  return rows.map((row) => (holdsBigint(row) ? Object.fromEntries(Object.entries(row).map(asText)) : row));
}

let savepoints = 0;

/** All or none. */
async function writeAll<T>(knex: Knex, parts: T[], write: (db: Knex, part: T) => PromiseLike<unknown>): Promise<void> {
  const inTurn = async (db: Knex): Promise<void> => {
    for (const part of parts) await write(db, part);
  };
  if (parts.length <= 1) return inTurn(knex);
  if (!knex.isTransaction || dialectOf(knex) !== 'oracle') return knex.transaction(inTurn);
  // On Oracle, Knex commits the outer transaction at the end of a nested one.
  const savepoint = `idframe_${++savepoints}`;
  await knex.raw(`SAVEPOINT ${savepoint}`);
  try {
    await inTurn(knex);
  } catch (error) {
    await knex.raw(`ROLLBACK TO SAVEPOINT ${savepoint}`).catch(() => {});
    throw error;
  }
}

export function insertRows(knex: Knex, table: string, rows: Row[]): Promise<void> {
  return writeAll(knex, batchesOf(knex, forDriver(knex, rows)), (db, batch) => db(table).insert(batch));
}

/** Takes for the same what a collation or a column's type may: texts without case, accents or spaces, numbers by value. */
function likenessOf(value: unknown): string {
  if (value instanceof Date) return String(value.getTime());
  const text = String(value);
  if (/^\s*[+-]?\d+\s*$/.test(text)) return String(BigInt(text));
  return (Number.isNaN(Number(text)) ? text : String(Number(text)))
    .normalize('NFD')
    .toLowerCase()
    .replace(/[\p{M}\s]/gu, '');
}

/**
 * Rows that can share a statement. That updates the same columns in every row that it meets, so it would blank those
 * that a row leaves out. And PostgreSQL refuses one that meets a row twice. Rows that may meet each other keep their order.
 */
function groupsOf(rows: Row[], conflict: string[], mayMeetTwice: boolean): Row[][] {
  const groups: Row[][] = [];
  const open = new Map<string, Row[]>();
  const shapes = new Map<string, string>();
  for (const row of rows) {
    const shape = Object.keys(row).sort().join('\0');
    const values = conflict.map((column) => row[column]);
    const identity = values.map(likenessOf).join('\0');
    if (shapes.has(identity) && (!mayMeetTwice || shapes.get(identity) !== shape)) {
      open.clear();
      shapes.clear();
    }
    if (!values.includes(null)) shapes.set(identity, shape);
    if (!open.has(shape)) open.set(shape, groups[groups.push([]) - 1] as Row[]);
    open.get(shape)?.push(row);
  }
  return groups;
}

export function upsertRows(knex: Knex, upsert: Upsert, given: Row[]): Promise<void> {
  const { table, key, conflict } = upsert;
  const withoutUndefined = (row: Row): Row =>
    Object.fromEntries(Object.entries(row).filter(([, value]) => value !== undefined));
  const rows = forDriver(knex, given).map((row) =>
    Object.values(row).includes(undefined) ? withoutUndefined(row) : row,
  );
  // Knex has no onConflict for these two.
  if (['mssql', 'oracle'].includes(dialectOf(knex)))
    return writeAll(knex, rows, (db, row) => updateOrInsert(db, upsert, row));
  const batches = groupsOf(rows, conflict, flavourOfKnex(knex) !== 'postgres').flatMap((group) =>
    batchesOf(knex, group),
  );
  return writeAll(knex, batches, (db, batch) => {
    const updated = Object.keys(batch[0] ?? {}).filter((column) => column !== key);
    // ignore() would be INSERT IGNORE on MySQL, which also passes over bad data.
    const unchanged = (): Row => ({ [key]: db.ref(`${table.split('.').at(-1)}.${key}`) });
    return db(table)
      .insert(batch)
      .onConflict(conflict)
      .merge(updated.length > 0 ? updated : unchanged());
  });
}

async function updateOrInsert(db: Knex, { table, key, conflict }: Upsert, row: Row): Promise<void> {
  const { [key]: _, ...others } = row;
  const update = async (): Promise<boolean> => {
    if (conflict.some((column) => row[column] === undefined)) return false;
    const matching = Object.fromEntries(conflict.map((column) => [column, row[column]]));
    // Asked first, since a trigger can change the count that an update reports.
    if ((await db(table).where(matching).select(key)).length === 0) return false;
    if (Object.keys(others).length > 0) await db(table).where(matching).update(others);
    return true;
  };
  if (await update()) return;
  try {
    await db(table).insert(row);
  } catch (error) {
    // Another writer may have put the row in since. Neither database ends a transaction over that.
    const isDuplicate = /duplicate key|ORA-00001/.test(String(error));
    if (!isDuplicate || !(await update().catch(() => false))) throw error;
  }
}
