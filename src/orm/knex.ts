import type { Knex } from 'knex';
import { invalid, show } from '../errors.js';
import { fillIds } from './fill-ids.js';
import { type Binding, type IdSource, type KeySpec, specsByTable } from './keys.js';

export { fillIds, type IdSource } from './fill-ids.js';
export { allocatorFromKnex, type KnexAllocatorOptions } from './knex-allocator.js';

type KeyOf<Bound> = Bound extends { key: infer Key extends string } ? Key : 'id';
type IdOf<Bound> = Bound extends IdSource<infer Id> ? Id : Bound extends { sequence: IdSource<infer Id> } ? Id : never;
/** The row type declared in `knex/types/tables`, if there is one. */
type Declared<Table> = Table extends Knex.TableNames ? Knex.ResolveTableType<Knex.TableType<Table>, 'insert'> : object;
type NewRow<Table, Key extends string> = Omit<Declared<Table>, Key> & { [_ in Key]?: unknown };
type Inserted<Row, Bound> = Omit<Row, KeyOf<Bound>> & { [_ in KeyOf<Bound>]: IdOf<Bound> };

/** Inserts into the tables of a map, filling missing keys. Made by `withIds`. */
export interface KeyedKnex<Tables extends Record<string, Binding>> {
  /** Resolves to copies of the rows, with their keys. Any number of rows goes in, all or none. */
  insert<Table extends keyof Tables & string, Row extends NewRow<Table, KeyOf<Tables[Table]>>>(
    table: Table,
    rows: readonly Row[],
  ): Promise<Inserted<Row, Tables[Table]>[]>;
  insert<Table extends keyof Tables & string, Row extends NewRow<Table, KeyOf<Tables[Table]>>>(
    table: Table,
    row: Row,
  ): Promise<Inserted<Row, Tables[Table]>>;
  /** Where a row meets one with the same `conflict` columns, it updates all of that row but its key. */
  upsert<Table extends keyof Tables & string, Row extends NewRow<Table, KeyOf<Tables[Table]>>>(
    table: Table,
    rows: Row | readonly Row[],
    conflict: string | readonly string[],
  ): Promise<void>;
  /** The same, inside a transaction. */
  in(transaction: Knex.Transaction): KeyedKnex<Tables>;
}

/** What one statement may carry. Knex writes SQLite's rows as a compound SELECT, which ends at 500. */
const STATEMENT_LIMITS: Record<string, { rows: number; values: number }> = {
  sqlite3: { rows: 500, values: 32_000 },
  mssql: { rows: 1000, values: 2000 },
  oracle: { rows: 100, values: 32_000 },
};
const USUAL_LIMITS = { rows: 10_000, values: 65_000 };

/** `tables` maps each table's name to its sequence, or to `{ sequence, key }` where the key is not `id`. */
export function withIds<const Tables extends Record<string, Binding>>(knex: Knex, tables: Tables): KeyedKnex<Tables> {
  return keyed(knex, specsByTable(tables)) as KeyedKnex<Tables>;
}

function keyed(knex: Knex, specs: Map<string, KeySpec>): unknown {
  async function prepare(table: string, input: object): Promise<{ rows: object[]; key: string }> {
    const spec = specs.get(table);
    if (!spec)
      throw invalid(
        `Table ${show(table)} has no sequence. Add it to withIds(), which has: ${[...specs.keys()].join(', ')}.`,
      );
    return {
      rows: await fillIds(spec.source, Array.isArray(input) ? input : [input], { key: spec.key }),
      key: spec.key,
    };
  }
  return {
    async insert(table: string, input: object): Promise<object | undefined> {
      const { rows } = await prepare(table, input);
      await inBatches(knex, rows, (db, batch) => db(table).insert(batch));
      return Array.isArray(input) ? rows : rows[0];
    },
    async upsert(table: string, input: object, conflict: string | readonly string[]): Promise<void> {
      const { rows, key } = await prepare(table, input);
      const updated = columnsOf(rows).filter((column) => column !== key);
      await inBatches(knex, rows, (db, batch) => {
        const insert = db(table).insert(batch).onConflict([conflict].flat());
        return updated.length > 0 ? insert.merge(updated) : insert.ignore();
      });
    },
    in: (transaction: Knex.Transaction) => keyed(transaction, specs),
  };
}

function columnsOf(rows: object[]): string[] {
  const columns = new Set<string>();
  for (const row of rows) for (const column in row) columns.add(column);
  return [...columns];
}

async function inBatches(
  knex: Knex,
  rows: object[],
  write: (db: Knex, batch: object[]) => PromiseLike<unknown>,
): Promise<void> {
  if (rows.length === 0) return;
  const limits = STATEMENT_LIMITS[knex.client.dialect] ?? USUAL_LIMITS;
  const size = Math.max(1, Math.min(limits.rows, Math.floor(limits.values / columnsOf(rows).length)));
  const writeAll = async (db: Knex): Promise<void> => {
    for (let done = 0; done < rows.length; done += size) await write(db, rows.slice(done, done + size));
  };
  await (rows.length <= size ? writeAll(knex) : knex.transaction(writeAll));
}
