import { checkSignal, onAbort } from '../../scheduling/signals.js';
import type { Attempt } from '../../stores/frame-store.js';
import { findColumn } from '../../stores/sql/catalog.js';
import type { Dialect, QualifiedName, Row, Select } from '../../stores/sql/dialect.js';
import { isFault } from '../../stores/sql/faults.js';
import { raw, type Sql, sql } from '../../stores/sql/fragment.js';
import type { SeriesDatabase } from '../database.js';
import { hasLockingReads, skippingLocked } from '../locking-reads.js';

const PAGE = 10_000;

type Visit = (rows: Row[]) => void;

/** What a table is paged by. */
interface Key {
  column: string;
  isInteger: boolean;
}

/** Reads each value of an application's column once, a page at a time. */
export async function scanColumn(
  series: SeriesDatabase,
  source: string,
  signal: AbortSignal | undefined,
  visit: Visit,
): Promise<void> {
  const { database, dispatcher, defaultSchema } = series;
  const { dialect } = database;
  const reading = <T>(work: (select: Select) => Promise<T>): Promise<T> =>
    dispatcher.call('read the column to audit', (attempt) => database.reading(attempt, work), signal);
  const read: Select = (query) => reading((select) => select(query));
  const { table, name, type } = await reading((select) => findColumn(dialect, select, source, defaultSchema));
  const column = dialect.quote(name);
  // Some databases pad the values of a CHAR column.
  const value = `RTRIM(${dialect.name === 'mssql' ? `CAST(${column} AS NVARCHAR(4000))` : dialect.asText(column)})`;
  if (dialect.name === 'postgres') return withCursor(series, `SELECT ${value} FROM ${table.quoted}`, signal, visit);

  const key = (await indexedKey(dialect, read, table)) ?? {
    column,
    isInteger: /int/.test(type) && dialect.name !== 'sqlite',
  };
  const by = raw(key.column);
  const readTable = (query: (from: Sql) => Sql): Promise<Row[]> =>
    read(
      hasLockingReads(series)
        ? skippingLocked((hint) => query(sql`${raw(table.quoted)}${hint}`))
        : query(raw(table.quoted)),
    );
  const highest = raw(key.isInteger ? dialect.asText('MAX(idframe_key)') : 'MAX(idframe_key)');
  // A page ends at a value, not at a count, so that rows with equal keys stay together under any collation.
  for (let after = sql`${by} IS NOT NULL`; ; ) {
    const page = (from: Sql): Sql =>
      sql`SELECT ${by} AS idframe_key FROM ${from} WHERE ${after} ORDER BY ${by} ${raw(dialect.limit(PAGE))}`;
    const [[last] = []] = await readTable((from) => sql`SELECT ${highest} FROM (${page(from)}) p`);
    if (last === null || last === undefined) return;
    const bound = key.isInteger ? raw(String(BigInt(last))) : last;
    visit(await readTable((from) => sql`SELECT ${raw(value)} FROM ${from} WHERE ${after} AND ${by} <= ${bound}`));
    after = sql`${by} > ${bound}`;
  }
}

/** Pages along an index cost the same each. The audited column may have none, or no number could be there twice. */
async function indexedKey(
  dialect: Dialect,
  read: Select,
  { schema, name, quoted }: QualifiedName,
): Promise<Key | undefined> {
  if (dialect.name === 'oracle') return undefined;
  if (dialect.name === 'sqlite') {
    return read(raw(`SELECT _rowid_ FROM ${quoted} LIMIT 0`)).then(
      () => ({ column: '_rowid_', isInteger: true }),
      (error: unknown) => (isFault(error, 'rejected') ? undefined : Promise.reject(error)),
    );
  }
  const inSchema = schema ?? raw(dialect.name === 'mysql' ? 'DATABASE()' : 'SCHEMA_NAME()');
  const ofTable = (view: string): Sql =>
    sql`INFORMATION_SCHEMA.${raw(view)} WHERE TABLE_SCHEMA = ${inSchema} AND TABLE_NAME = ${name}`;
  const primary = sql`SELECT CONSTRAINT_NAME FROM ${ofTable('TABLE_CONSTRAINTS')} AND CONSTRAINT_TYPE = 'PRIMARY KEY'`;
  const [[column, type] = [], second] = await read(
    sql`SELECT COLUMN_NAME, DATA_TYPE FROM ${ofTable('COLUMNS')}
      AND COLUMN_NAME IN (SELECT COLUMN_NAME FROM ${ofTable('KEY_COLUMN_USAGE')} AND CONSTRAINT_NAME IN (${primary}))`,
  );
  if (!column || second || !/int$|char$/.test(type ?? '')) return undefined;
  return { column: dialect.quote(column), isInteger: /int$/.test(type ?? '') };
}

/** The cursor outlasts any one attempt, so it is each step that has a time limit. */
async function withCursor(
  { database, dispatcher }: SeriesDatabase,
  query: string,
  signal: AbortSignal | undefined,
  visit: Visit,
): Promise<void> {
  const { timeoutMs } = dispatcher.clock;
  const listeners: (() => void)[] = [];
  const whole: Attempt = { timeoutMs, onAbandon: (listener) => void listeners.push(listener) };
  const abandon = (): void => {
    for (const listener of listeners.splice(0)) listener();
  };
  checkSignal(signal);
  const watchdog = setTimeout(abandon, timeoutMs);
  const stopListening = signal && onAbort(signal, abandon);
  try {
    await database.reading(whole, async (select) => {
      await select(raw(`BEGIN; DECLARE idframe_audit NO SCROLL CURSOR FOR ${query}`));
      for (let count = PAGE; count === PAGE; watchdog.refresh()) {
        const rows = await select(raw(`FETCH ${PAGE} FROM idframe_audit`));
        count = rows.length;
        visit(rows);
      }
      await select(raw('COMMIT'));
    });
  } catch (error) {
    checkSignal(signal);
    throw error;
  } finally {
    stopListening?.();
    clearTimeout(watchdog);
  }
}
