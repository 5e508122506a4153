import type { Attempt } from '../../stores/frame-store.js';
import { findColumn } from '../../stores/sql/catalog.js';
import type { QualifiedName, Row } from '../../stores/sql/dialect.js';
import { isFault } from '../../stores/sql/faults.js';
import { raw, type Sql, sql } from '../../stores/sql/fragment.js';
import type { SeriesDatabase } from '../home.js';

const PAGE = 10_000;

type Visit = (rows: Row[]) => void;

/** What a table is paged by. */
interface Key {
  column: string;
  isInteger: boolean;
}

/** Reads each value of an application's column once, a page at a time. */
export async function scanColumn(home: SeriesDatabase, source: string, visit: Visit): Promise<void> {
  const { database, attempts, defaultSchema } = home;
  const { dialect } = database;
  const { table, name, type } = await attempts.run('find the column to audit', (attempt) =>
    database.reading(attempt, (select) => findColumn(dialect, select, source, defaultSchema)),
  );
  const column = dialect.quote(name);
  // Some databases pad the values of a CHAR column.
  const value = `RTRIM(${dialect.name === 'mssql' ? `CAST(${column} AS NVARCHAR(4000))` : dialect.asText(column)})`;
  if (dialect.name === 'postgres') return withCursor(home, `SELECT ${value} FROM ${table.quoted}`, visit);

  const key = (await indexedKey(home, table)) ?? { column, isInteger: /int/.test(type) && dialect.name !== 'sqlite' };
  const [by, from] = [raw(key.column), raw(table.quoted)];
  const highest = raw(key.isInteger ? dialect.asText('MAX(idframe_key)') : 'MAX(idframe_key)');
  // A page ends at a value, not at a count, so that rows with equal keys stay together under any collation.
  for (let after = sql`${by} IS NOT NULL`; ; ) {
    const page = sql`SELECT ${by} AS idframe_key FROM ${from} WHERE ${after} ORDER BY ${by} ${raw(dialect.limit(PAGE))}`;
    const [[last] = []] = await read(home, sql`SELECT ${highest} FROM (${page}) p`);
    if (last === null || last === undefined) return;
    const bound = key.isInteger ? raw(String(BigInt(last))) : last;
    visit(await read(home, sql`SELECT ${raw(value)} FROM ${from} WHERE ${after} AND ${by} <= ${bound}`));
    after = sql`${by} > ${bound}`;
  }
}

/** Pages along an index cost the same each. The audited column may have none, or no number could be there twice. */
async function indexedKey(home: SeriesDatabase, { schema, name, quoted }: QualifiedName): Promise<Key | undefined> {
  const { dialect } = home.database;
  if (dialect.name === 'oracle') return undefined;
  if (dialect.name === 'sqlite') {
    return read(home, raw(`SELECT _rowid_ FROM ${quoted} LIMIT 0`)).then(
      () => ({ column: '_rowid_', isInteger: true }),
      (error: unknown) => (isFault(error, 'rejected') ? undefined : Promise.reject(error)),
    );
  }
  const inSchema = schema ?? raw(dialect.name === 'mysql' ? 'DATABASE()' : 'SCHEMA_NAME()');
  const ofTable = (view: string): Sql =>
    sql`INFORMATION_SCHEMA.${raw(view)} WHERE TABLE_SCHEMA = ${inSchema} AND TABLE_NAME = ${name}`;
  const primary = sql`SELECT CONSTRAINT_NAME FROM ${ofTable('TABLE_CONSTRAINTS')} AND CONSTRAINT_TYPE = 'PRIMARY KEY'`;
  const [[column, type] = [], second] = await read(
    home,
    sql`SELECT COLUMN_NAME, DATA_TYPE FROM ${ofTable('COLUMNS')}
      AND COLUMN_NAME IN (SELECT COLUMN_NAME FROM ${ofTable('KEY_COLUMN_USAGE')} AND CONSTRAINT_NAME IN (${primary}))`,
  );
  if (!column || second || !/int$|char$/.test(type ?? '')) return undefined;
  return { column: dialect.quote(column), isInteger: /int$/.test(type ?? '') };
}

function read({ database, attempts }: SeriesDatabase, query: Sql): Promise<Row[]> {
  return attempts.run('read the column to audit', (attempt) => database.reading(attempt, (select) => select(query)));
}

/** The cursor outlasts any one attempt, so it is each step that has a time limit. */
async function withCursor({ database, attempts }: SeriesDatabase, query: string, visit: Visit): Promise<void> {
  const { timeoutMs } = attempts;
  const listeners: (() => void)[] = [];
  const whole: Attempt = { timeoutMs, onAbandon: (listener) => void listeners.push(listener) };
  const watchdog = setTimeout(() => {
    for (const abandon of listeners) abandon();
  }, timeoutMs);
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
  } finally {
    clearTimeout(watchdog);
  }
}
