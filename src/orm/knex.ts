import type { Knex } from 'knex';
import { invalid, show } from '../errors.js';
import { copiesOf } from './fill-ids.js';
import { flavourOfKnex, isDefault, isKnex, placeOf, runnerOf, runOnSpare, sharedBy } from './internals/knex.js';
import { type Binding, fillSlots, type IdSource, type KeySpec, slotsIn, specsByTable } from './keys.js';
import { tablesFedBy } from './knex/row-finder.js';
import { insertRows, upsertRows, type Row as Values } from './knex/statements.js';
import { guardSharedColumns } from './shared-columns.js';
import { mayHitByKey } from './tables/conflicting-rows.js';
import { pathOf } from './tables/flavour.js';
import { isSequence, TableReader } from './tables/reader.js';

export { fillIds, type IdSource } from './fill-ids.js';
export { allocatorFromKnex, type KnexAllocatorOptions } from './knex/allocator.js';

type KeyOf<Bound> = Bound extends { key: infer Key extends string } ? Key : 'id';
type IdOf<Bound> = Bound extends IdSource<infer Id> ? Id : Bound extends { sequence: IdSource<infer Id> } ? Id : never;
/** The row type declared in `knex/types/tables`, if there is one. */
type Declared<Table> = Table extends Knex.TableNames ? Knex.ResolveTableType<Knex.TableType<Table>, 'insert'> : object;
type NewRow<Table, Key extends string> = Omit<Declared<Table>, Key> & { [_ in Key]?: unknown };
type Inserted<Row, Bound> = Omit<Row, KeyOf<Bound>> & { [_ in KeyOf<Bound>]: IdOf<Bound> };

/** Inserts into the tables of a map, filling missing keys. Made by `withIds`. */
export interface KeyedKnex<Tables extends Record<string, Binding>> {
  /**
   * Inserts rows, all or none, and resolves to copies with their keys. A large insert is split to fit the database's
   * limits.
   *
   * @example
   * ```js
   * import { withIds } from 'idframe/knex';
   *
   * const db = withIds(knex, { orders });
   * const rows = await db.insert('orders', [{ item: 'tea' }, { item: 'milk' }]);
   * console.log(rows[1].id); // 2
   * ```
   */
  insert<Table extends keyof Tables & string, Row extends NewRow<Table, KeyOf<Tables[Table]>>>(
    table: Table,
    rows: readonly Row[],
  ): Promise<Inserted<Row, Tables[Table]>[]>;
  /** Inserts one row, and resolves to a copy with its key. */
  insert<Table extends keyof Tables & string, Row extends NewRow<Table, KeyOf<Tables[Table]>>>(
    table: Table,
    row: Row,
  ): Promise<Inserted<Row, Tables[Table]>>;
  /**
   * Inserts rows in their order. Where one meets a row with the same `conflict` columns, it updates the columns that
   * it names, but not the key.
   *
   * @example
   * ```js
   * import { withIds } from 'idframe/knex';
   *
   * const db = withIds(knex, { orders });
   * await db.upsert('orders', [{ item: 'tea' }, { item: 'tea' }], 'item');
   * console.log(await knex('orders').pluck('id')); // [ 1 ]
   * ```
   */
  upsert<Table extends keyof Tables & string, Row extends NewRow<Table, KeyOf<Tables[Table]>>>(
    table: Table,
    rows: Row | readonly Row[],
    conflict: string | readonly string[],
  ): Promise<void>;
  /**
   * The same calls, inside a transaction.
   *
   * @example
   * ```js
   * import { withIds } from 'idframe/knex';
   *
   * const db = withIds(knex, { orders });
   * const order = await knex.transaction((trx) => db.in(trx).insert('orders', { item: 'tea' }));
   * console.log(order.id); // 1
   * ```
   */
  in(transaction: Knex.Transaction): KeyedKnex<Tables>;
}

/**
 * Gives you `insert` and `upsert` that fill missing keys. `tables` maps each table's name to its sequence, or to `{
 * sequence, key }` where the key is not `id`.
 *
 * @example
 * ```js
 * import { withIds } from 'idframe/knex';
 *
 * const db = withIds(knex, { orders });
 * console.log((await db.insert('orders', { item: 'tea' })).id); // 1
 * ```
 */
export function withIds<const Tables extends Record<string, Binding>>(knex: Knex, tables: Tables): KeyedKnex<Tables> {
  const specs = specsByTable(tables);
  // A hand-made fake, as in a unit test, has no tables to read.
  const reader = isKnex(knex) ? bindTables(knex, specs) : undefined;
  return keyed(knex, specs, reader) as KeyedKnex<Tables>;
}

function bindTables(knex: Knex, specs: Map<string, KeySpec>): TableReader {
  const reader = sharedBy(knex, 'reader', () => new TableReader({ flavour: flavourOfKnex(knex) }));
  // A transaction ends, so it cannot stand for the pool.
  if (!knex.isTransaction) reader.access.pooled ??= runnerOf(knex);
  reader.access.spare ??= (text) => runOnSpare(knex, text);
  if (reader.access.flavour !== 'sqlite') reader.access.pooled ??= reader.access.spare;
  const bound = [...specs].map(([table, spec]) => Object.assign(spec, { place: placeOf(knex, table, spec.key) }));
  guardSharedColumns(bound);
  for (const { source, place } of bound) {
    reader.bind(source, place);
    if (isSequence(source)) tablesFedBy(knex, source.name).set(pathOf(place).join('\0'), place);
  }
  return reader;
}

function keyed(knex: Knex, specs: Map<string, KeySpec>, reader: TableReader | undefined): unknown {
  async function prepare(table: string, input: object, conflict?: string[]): Promise<{ rows: Values[]; key: string }> {
    const spec = specs.get(table);
    if (!spec)
      throw invalid(
        `Table ${show(table)} has no sequence. Add it to withIds(), which has: ${[...specs.keys()].join(', ')}.`,
      );
    const rows = copiesOf(Array.isArray(input) ? input : [input]) as Values[];
    const slots = slotsIn(
      rows,
      { ...spec, isDefault },
      conflict && mayHitByKey(reader?.access.flavour, spec.key, conflict),
    );
    await (reader?.fill(slots, knex.isTransaction ? runnerOf(knex) : undefined) ?? fillSlots(slots));
    return { rows, key: spec.key };
  }
  return {
    async insert(table: string, input: object): Promise<object | undefined> {
      const { rows } = await prepare(table, input);
      await insertRows(knex, table, rows);
      return Array.isArray(input) ? rows : rows[0];
    },
    async upsert(table: string, input: object, conflict: string | readonly string[]): Promise<void> {
      const { rows, key } = await prepare(table, input, [conflict].flat());
      await upsertRows(knex, { table, key, conflict: [conflict].flat() }, rows);
    },
    in: (transaction: Knex.Transaction) => keyed(transaction, specs, reader),
  };
}
