import { type Column, getTableName, sql, type Table } from 'drizzle-orm';
import { invalid } from '../../errors.js';
import { saysDefault } from '../keys.js';
import type { Access } from '../tables/connections.js';
import { type ColumnPlace, type Flavour, flavourOf, type RunSql } from '../tables/flavour.js';

type Answer = object[] | [object[], unknown] | { rows: object[] };

interface Database {
  execute?(query: unknown): PromiseLike<Answer>;
  all?(query: unknown): PromiseLike<object[]> | object[];
  dialect?: { casing?: { getColumnCasing(column: Column): string } };
  $primary?: Database;
  $client?: Pool & { pool?: Pool };
}

/** The pools of pg and of mysql2, which can both be made again from their own settings. */
interface Pool {
  constructor: new (options: object) => Pool;
  options?: object;
  totalCount?: number;
  config?: { connectionConfig?: object };
  promise?(): Pool;
  query(text: string): Promise<Answer>;
  end(): Promise<void>;
}

const primaryOf = (db: object): Database => (db as Database).$primary ?? (db as Database);

function rowsOf(answer: Answer): object[] {
  if (!Array.isArray(answer)) return answer.rows;
  return (Array.isArray(answer[0]) ? answer[0] : answer) as object[];
}

/** For a database or a transaction. */
export function runnerOf(given: object): RunSql {
  const db = primaryOf(given);
  if (typeof (db.all ?? db.execute) !== 'function') throw invalid('db must be a Drizzle database or transaction.');
  return async (text) => {
    try {
      return db.all ? await db.all(sql.raw(text)) : rowsOf((await db.execute?.(sql.raw(text))) ?? []);
    } catch (error) {
      // Drizzle's own message holds only the query.
      throw (error as Error).cause ?? error;
    }
  };
}

function spareOf({ $client: client }: Database): RunSql | undefined {
  const pool = client?.pool ?? client;
  const settings =
    pool?.totalCount !== undefined ? pool.options : pool?.config?.connectionConfig && { config: pool.config };
  if (!pool || !settings) return undefined;
  return async (text) => {
    const made = new pool.constructor(settings);
    const spare = made.promise?.() ?? made;
    return spare
      .query(text)
      .then(rowsOf)
      .finally(() => spare.end());
  };
}

export function accessTo(db: object | undefined, flavour: Flavour | undefined): Access {
  return db ? { flavour, pooled: runnerOf(db), spare: spareOf(primaryOf(db)) } : { flavour };
}

export function flavourOfColumn({ columnType }: Column): Flavour | undefined {
  return flavourOf(columnType);
}

export function placeOf(table: Table, column: Column, db: object | undefined): ColumnPlace {
  const schema = (table as unknown as Record<symbol, string | undefined>)[Symbol.for('drizzle:Schema')];
  const name = (db as Database | undefined)?.dialect?.casing?.getColumnCasing(column) ?? column.name;
  return { schema, table: getTableName(table), column: name };
}

/** SQLite's INTEGER PRIMARY KEY counts as having a default in any case. */
export function isRowid(column: Column): boolean {
  return column.columnType === 'SQLiteInteger' && !(column as { autoIncrement?: boolean }).autoIncrement;
}

export function isDefault(value: object): boolean {
  const chunks = (value as { queryChunks?: { value?: string[] }[] }).queryChunks;
  return chunks?.length === 1 && saysDefault(chunks[0]?.value?.join?.(''));
}
