import { type Column, getTableColumns, getTableName, type InferInsertModel, type Table } from 'drizzle-orm';
import { invalid, show } from '../errors.js';
import { fillIds } from './fill-ids.js';
import { type Binding, KEY_TYPES, type KeySpec } from './keys.js';
import { generatedElsewhere, ModelBindings, noSuchKey } from './models.js';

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

/** Resolves to copies of the rows with their missing keys filled, ready for `db.insert(table).values()`. */
export interface WithKeys<Pairs extends Pair> {
  <T extends Pairs[0]>(table: T, rows: readonly NewRow<T, KeyOf<Pairs, T>>[]): Promise<InferInsertModel<T>[]>;
  <T extends Pairs[0]>(table: T, row: NewRow<T, KeyOf<Pairs, T>>): Promise<InferInsertModel<T>>;
}

/**
 * Drizzle has no hook that can wait, so rows are filled before the insert. The key has no default, which
 * makes an insert that skips this step an error at compile time.
 */
export function keyFiller<const Pairs extends Pair>(tables: readonly Pairs[]): WithKeys<Pairs> {
  const bindings = new ModelBindings<Table>(tables, {
    nameOf: getTableName,
    lineageOf: (table) => [table],
    primaryKeysOf: (table) =>
      Object.entries(getTableColumns(table)).flatMap(([name, { primary }]) => (primary ? [name] : [])),
  });
  const specs = new Map<Table, KeySpec>();
  for (const [table] of tables) {
    const found = bindings.find(table);
    if (found) specs.set(table, checked(table, found));
  }
  const withKeys = async (table: Table, input: object): Promise<unknown> => {
    const spec = specs.get(table);
    if (!spec) throw invalid(`Table ${show(getTableName(table))} has no sequence. Add it to keyFiller().`);
    const rows = await fillIds(spec.source, Array.isArray(input) ? input : [input], { key: spec.key, as: spec.type });
    return Array.isArray(input) ? rows : rows[0];
  };
  return withKeys as WithKeys<Pairs>;
}

function checked(table: Table, { source, key }: KeySpec): KeySpec {
  const column: Column | undefined = getTableColumns(table)[key];
  if (!column) throw noSuchKey(getTableName(table), key);
  // SQLite's INTEGER PRIMARY KEY counts as having a default in any case.
  const isRowid = column.columnType === 'SQLiteInteger' && !(column as { autoIncrement?: boolean }).autoIncrement;
  if (column.generated || column.generatedIdentity || column.defaultFn || (column.hasDefault && !isRowid)) {
    throw generatedElsewhere(getTableName(table), key, 'Declare it as a plain integer or bigint with .primaryKey().');
  }
  return {
    source,
    key,
    type: KEY_TYPES.find((name) => name === column.dataType),
  };
}
