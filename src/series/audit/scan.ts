import { checkSignal, onAbort } from '../../scheduling/signals.js';
import type { Attempt } from '../../stores/frame-store.js';
import { catalogCells } from '../../stores/sql/catalog.js';
import type { Dialect, QualifiedName, Row, Select } from '../../stores/sql/dialect.js';
import { raw, type Sql, sql } from '../../stores/sql/fragment.js';
import type { SeriesDatabase } from '../database.js';
import { literal } from '../gapless/literals.js';
import type { Transaction } from '../gapless/transaction.js';
import { hasLockingReads, skippingLocked } from '../locking-reads.js';

const PAGE = 10_000;

type Visit = (rows: Row[]) => void;

/** What is to be read of an application's table. */
export interface Query {
  table: QualifiedName;
  cells: string;
  where: Sql;
  /** The column of numbers, which a table with no better key is paged by. */
  column: string;
  fallback: Key;
}

/** What a table is paged by. */
interface Key {
  column: string;
  isInteger: boolean;
}

/** Reads an application's tables, on the allocator's connections or inside the caller's transaction. */
export class Scanner {
  readonly select: Select;
  readonly #series: SeriesDatabase;
  readonly #tx: Transaction | undefined;
  readonly #signal: AbortSignal | undefined;

  constructor(series: SeriesDatabase, tx: Transaction | undefined, signal: AbortSignal | undefined) {
    const { database, dispatcher } = series;
    this.#series = series;
    this.#tx = tx;
    this.#signal = signal;
    this.select = (query) => {
      checkSignal(signal);
      if (tx) return tx.select(this.#spelled(query));
      return dispatcher.call(
        'read the column of numbers',
        (attempt) => database.reading(attempt, (select) => select(query)),
        signal,
      );
    };
  }

  async count({ table, where }: Query): Promise<number> {
    const count = raw(this.#series.database.dialect.asText('COUNT(*)'));
    return Number((await this.#read(table, (from) => sql`SELECT ${count} AS n FROM ${from} WHERE ${where}`))[0]?.[0]);
  }

  /** Each row once, a page at a time. */
  async scan(query: Query, visit: Visit): Promise<void> {
    const { dialect } = this.#series.database;
    const { table, cells, where } = query;
    const all = sql`SELECT ${raw(cells)} FROM ${raw(table.quoted)} WHERE ${where}`;
    if (dialect.name === 'postgres') {
      const declare = sql`DECLARE idframe_audit NO SCROLL CURSOR FOR ${all}`;
      return this.#tx ? this.#fetchWithin(this.#tx, declare, visit) : this.#fetchApart(declare, visit);
    }
    const indexed = await indexedKey(dialect, this.select, table);
    if (dialect.name === 'mysql' && !indexed && !this.#tx && !(await this.#leadsIndex(query)))
      return this.#stream(all, visit);
    const key = indexed ?? query.fallback;
    const by = raw(key.column);
    // Prisma 6 takes MySQL's text for bytes, if its collation is binary.
    const isCast = key.isInteger || dialect.name === 'mysql';
    const highest = raw(isCast ? dialect.asText('MAX(idframe_key)') : 'MAX(idframe_key)');
    // A page ends at a value, not at a count, so that rows with equal keys stay together under any collation.
    for (let after = sql`${by} IS NOT NULL`; ; ) {
      const page = (from: Sql): Sql =>
        sql`SELECT ${by} AS idframe_key FROM ${from} WHERE ${after} ORDER BY ${by} ${raw(dialect.limit(PAGE))}`;
      const [[last] = []] = await this.#read(table, (from) => sql`SELECT ${highest} AS n FROM (${page(from)}) p`);
      if (last === null || last === undefined) return;
      const bound = key.isInteger ? raw(String(BigInt(last))) : last;
      const rows = sql`${after} AND ${by} <= ${bound} AND ${where}`;
      visit(await this.#read(table, (from) => sql`SELECT ${raw(cells)} FROM ${from} WHERE ${rows}`));
      after = sql`${by} > ${bound}`;
    }
  }

  #read({ quoted }: QualifiedName, query: (from: Sql) => Sql): Promise<Row[]> {
    const skips = hasLockingReads(this.#series) && !this.#tx;
    return this.select(skips ? skippingLocked((hint) => query(sql`${raw(quoted)}${hint}`)) : query(raw(quoted)));
  }

  /** No two ORMs bind alike. */
  #spelled(query: Sql): string {
    const { name } = this.#series.database.dialect;
    return query.render((value) => (typeof value === 'bigint' ? `(${value})` : literal(name, value)));
  }

  async #fetchWithin(tx: Transaction, declare: Sql, visit: Visit): Promise<void> {
    await tx.run(this.#spelled(declare));
    try {
      await fetchAll(this.select, visit);
    } finally {
      // It fails only in a transaction that has failed, and then the first error is the one to hear.
      await tx.run('CLOSE idframe_audit').catch(() => {});
    }
  }

  #fetchApart(declare: Sql, visit: Visit): Promise<void> {
    return this.#inOneAttempt(visit, (attempt, visit) =>
      this.#series.database.reading(attempt, async (select) => {
        await select(sql`BEGIN; ${declare}`);
        await fetchAll(select, visit);
        await select(raw('COMMIT'));
      }),
    );
  }

  async #leadsIndex({ table: { schema, name }, column }: Query): Promise<boolean> {
    const rows = await this.select(sql`SELECT 1 FROM INFORMATION_SCHEMA.STATISTICS
      WHERE TABLE_SCHEMA = ${schema ?? raw('DATABASE()')} AND TABLE_NAME = ${name} AND COLUMN_NAME = ${column} AND SEQ_IN_INDEX = 1`);
    return rows.length > 0;
  }

  /** Only where pages would each read the whole table: some proxies limit the rows of one query. */
  #stream(query: Sql, visit: Visit): Promise<void> {
    return this.#inOneAttempt(visit, async (attempt, visit) => {
      const page: Row[] = [];
      await this.#series.database.streaming(attempt, query, (row) => page.push(row) === PAGE && visit(page.splice(0)));
      visit(page);
    });
  }

  /** The query outlasts any one attempt, so it is each page that has a time limit. */
  async #inOneAttempt(visit: Visit, read: (attempt: Attempt, visit: Visit) => Promise<void>): Promise<void> {
    const { dispatcher } = this.#series;
    const signal = this.#signal;
    const { timeoutMs } = dispatcher.clock;
    const listeners: (() => void)[] = [];
    const whole: Attempt = { timeoutMs, isScan: true, onAbandon: (listener) => void listeners.push(listener) };
    const abandon = (): void => {
      for (const listener of listeners.splice(0)) listener();
    };
    checkSignal(signal);
    const watchdog = setTimeout(abandon, timeoutMs);
    const stopListening = signal && onAbort(signal, abandon);
    try {
      await read(whole, (rows) => {
        visit(rows);
        watchdog.refresh();
      });
    } catch (error) {
      checkSignal(signal);
      throw error;
    } finally {
      stopListening?.();
      clearTimeout(watchdog);
    }
  }
}

async function fetchAll(select: Select, visit: Visit): Promise<void> {
  for (let count = PAGE; count === PAGE; ) {
    const rows = await select(raw(`FETCH ${PAGE} FROM idframe_audit`));
    count = rows.length;
    visit(rows);
  }
}

/** Pages along an index cost the same each. The audited column may have none, or no number could be there twice. */
async function indexedKey(dialect: Dialect, read: Select, { schema, name }: QualifiedName): Promise<Key | undefined> {
  if (dialect.name === 'oracle') return undefined;
  if (dialect.name === 'sqlite') {
    const [hasRowid] = await read(sql`SELECT 1 AS n FROM pragma_table_list WHERE name = ${name} AND NOT wr`);
    return hasRowid && { column: '_rowid_', isInteger: true };
  }
  const inSchema = schema ?? raw(dialect.name === 'mysql' ? 'DATABASE()' : 'SCHEMA_NAME()');
  const ofTable = (view: string): Sql =>
    sql`INFORMATION_SCHEMA.${raw(view)} WHERE TABLE_SCHEMA = ${inSchema} AND TABLE_NAME = ${name}`;
  const primary = sql`SELECT CONSTRAINT_NAME FROM ${ofTable('TABLE_CONSTRAINTS')} AND CONSTRAINT_TYPE = 'PRIMARY KEY'`;
  const [[column, type] = [], second] = await read(
    sql`SELECT ${catalogCells(dialect, 'COLUMN_NAME', 'DATA_TYPE')} FROM ${ofTable('COLUMNS')}
      AND COLUMN_NAME IN (SELECT COLUMN_NAME FROM ${ofTable('KEY_COLUMN_USAGE')} AND CONSTRAINT_NAME IN (${primary}))`,
  );
  if (!column || second || !/int$|char$/.test(type ?? '')) return undefined;
  return { column: dialect.quote(column), isInteger: /int$/.test(type ?? '') };
}
