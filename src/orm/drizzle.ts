import { type Column, getTableColumns, getTableName, type InferInsertModel, type Table } from 'drizzle-orm';
import { invalid, show } from '../errors.js';
import { checkKeys } from '../validate.js';
import { presenter } from './conversions.js';
import { copiesOf } from './fill-ids.js';
import { accessTo, flavourOfColumn, isDefault, isRowid, placeOf, runnerOf } from './internals/drizzle.js';
import { ensureMark, requireParts } from './internals/patch.js';
import { asRead, type Binding, KEY_TYPES, type KeySpec, readingOf, slotsIn } from './keys.js';
import { generatedElsewhere, ModelBindings, noSuchKey } from './models.js';
import { OWN_TABLE_PREFIX } from './own-tables.js';
import { guardSharedColumns } from './shared-columns.js';
import type { ColumnPlace } from './tables/flavour.js';
import { TableReader } from './tables/reader.js';

export { fillIds, type IdSource } from './fill-ids.js';

type Pair = readonly [Table, Binding];
type Columns<T extends Table> = T['_']['columns'];
type PrimaryKey<T extends Table> = {
  [Name in keyof Columns<T>]: Columns<T>[Name]['_']['isPrimaryKey'] extends true ? Name : never;
}[keyof Columns<T>];
type KeyOf<Pairs extends Pair, T extends Table> = Pairs extends readonly [T, infer Bound]
  ? Bound extends { key: infer Key }
    ? Key
    : PrimaryKey<T>
  : never;
type NewRow<T extends Table, Key> = Omit<InferInsertModel<T>, Key & string> &
  Partial<Pick<InferInsertModel<T>, Key & keyof InferInsertModel<T>>>;

/**
 * Resolves to copies of the rows with their missing keys filled, ready for `db.insert(table).values()`.
 * Inside a transaction, pass it along: a new sequence can then read the table through it.
 */
export interface WithKeys<Pairs extends Pair> {
  <T extends Pairs[0]>(
    table: T,
    rows: readonly NewRow<T, KeyOf<Pairs, T>>[],
    tx?: object,
  ): Promise<InferInsertModel<T>[]>;
  <T extends Pairs[0]>(table: T, row: NewRow<T, KeyOf<Pairs, T>>, tx?: object): Promise<InferInsertModel<T>>;
}

export interface KeyFiller<Pairs extends Pair> extends WithKeys<Pairs> {
  /** For an insert that ignores or updates on a conflict. It looks the new keys up first, so that none can hit a row. */
  readonly forUpsert: WithKeys<Pairs>;
}

export interface KeyFillerOptions {
  /**
   * The Drizzle database, through which a new sequence reads the keys in use. Without it, the counters' database is
   * asked.
   */
  db?: object;
}

/**
 * For `tablesFilter` in `drizzle.config.ts`. `drizzle-kit push` then leaves idframe's tables alone.
 *
 * @example
 * ```js
 * import { KEEP_TABLES } from 'idframe/drizzle';
 *
 * export default { dialect: 'postgresql', schema: './schema.ts', tablesFilter: [KEEP_TABLES] };
 * ```
 */
export const KEEP_TABLES: string = `!${OWN_TABLE_PREFIX}*`;

type TableSpec = KeySpec & { place: ColumnPlace; reader: TableReader };

/**
 * Makes a function that fills rows' keys before you insert them, since Drizzle has no hook that can wait. Give the key
 * no default.
 *
 * @example
 * ```js
 * import { keyFiller } from 'idframe/drizzle';
 *
 * const withKeys = keyFiller([[table, orders]], { db });
 * const order = await withKeys(table, { item: 'tea' });
 * await db.insert(table).values(order);
 * console.log(order.id); // 1
 * ```
 */
export function keyFiller<const Pairs extends Pair>(
  tables: readonly Pairs[],
  options: KeyFillerOptions = {},
): KeyFiller<Pairs> {
  checkKeys('keyFiller()', options, ['db']);
  const bindings = new ModelBindings<Table>({
    nameOf: getTableName,
    lineageOf: (table) => [table],
    primaryKeysOf: (table) =>
      Object.entries(getTableColumns(table)).flatMap(([name, { primary }]) => (primary ? [name] : [])),
  });
  bindings.add(tables);
  const specs = new Map<Table, TableSpec>();
  for (const [table] of tables) {
    const found = bindings.find(table);
    if (found) specs.set(table, checked(table, found, options.db));
  }
  guardSharedColumns(specs.values());
  for (const { reader, source, place } of specs.values()) reader.bind(source, place);
  const filler =
    (mayHitRows: boolean) =>
    async (table: Table, input: object, tx?: object): Promise<unknown> => {
      const spec = specs.get(table);
      if (!spec) throw invalid(`Table ${show(getTableName(table))} has no sequence. Add it to keyFiller().`);
      if (mayHitRows && !tx && !options.db)
        throw invalid('forUpsert() reads the table. Give keyFiller() the option db, or pass the transaction.');
      const rows = copiesOf(Array.isArray(input) ? input : [input]);
      await spec.reader.fill(slotsIn(rows, spec, mayHitRows), tx && runnerOf(tx));
      return Array.isArray(input) ? rows : rows[0];
    };
  return Object.assign(filler(false), { forUpsert: filler(true) }) as KeyFiller<Pairs>;
}

function checked(table: Table, { source, key }: KeySpec, db: object | undefined): TableSpec {
  const column: Column | undefined = getTableColumns(table)[key];
  if (!column) throw noSuchKey(getTableName(table), key);
  requireParts('drizzle-orm', { 'Column.columnType': column.columnType, 'Column.dataType': column.dataType });
  if (column.generated || column.generatedIdentity || column.defaultFn || (column.hasDefault && !isRowid(column))) {
    throw generatedElsewhere(getTableName(table), key, 'Declare it as a plain integer or bigint with .primaryKey().');
  }
  const flavour = flavourOfColumn(column);
  const reading = readingOf(column.getSQLType(), flavour === 'postgres' ? 'string' : 'wide');
  const conversion = {
    read: (id: unknown) => asRead(id, reading, key),
    fromColumn: (value: unknown) => column.mapFromDriverValue(value),
    toColumn: (value: unknown) => column.mapToDriverValue(value),
  };
  return {
    source,
    key,
    type: KEY_TYPES.find((name) => column.dataType.startsWith(name)),
    present: column.dataType === 'custom' ? presenter(conversion) : undefined,
    store: column.dataType === 'custom' ? conversion.toColumn : undefined,
    isDefault,
    place: placeOf(table, column, db),
    reader: ensureMark(db ?? table, 'idframe.drizzle', () => new TableReader(accessTo(db, flavour))),
  };
}
