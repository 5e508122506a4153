import { asText, type ColumnPlace, cellsOf, type Flavour, literal, quote, quoteTable, type RunSql } from './flavour.js';

/** An insert that may have met existing rows, on a database that does not say which. */
export interface Upsert {
  flavour: Flavour;
  place: ColumnPlace;
  run: RunSql;
  /** The key that each row was sent with. */
  keys: readonly unknown[];
  /** A row's value in a column, as SQL. Left out where conflicting rows were passed over, and so get no key. */
  cell?: ((row: number, column: string) => string | undefined) | undefined;
  /** The columns by which the statement matched rows, if it names them. */
  target?: readonly string[] | undefined;
}

const KEYS_PER_QUERY = 1000;
const ROWS_PER_QUERY = 200;

function chunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

/** Which of the keys have a row. */
export async function storedKeys({ flavour, place, run, keys }: Upsert): Promise<Set<string | undefined>> {
  const key = quote(flavour, place.column);
  const stored = new Set<string | undefined>();
  for (const some of chunks(keys, KEYS_PER_QUERY)) {
    const list = some.map((value) => literal(flavour, String(value))).join(', ');
    const query = `SELECT ${asText(flavour, key)} AS stored FROM ${quoteTable(flavour, place)} WHERE ${key} IN (${list})`;
    for (const [found] of await cellsOf(run, query)) stored.add(found);
  }
  return stored;
}

/** MySQL takes no notice of a target: the first unique index that a row breaks decides. */
async function uniqueColumns({ flavour, place, run, target }: Upsert): Promise<(readonly string[])[]> {
  if (flavour !== 'mysql') return target ? [target] : [];
  const indexes = new Map<string | undefined, string[]>();
  for (const [, repeats, name, , column] of await cellsOf(run, `SHOW INDEX FROM ${quoteTable(flavour, place)}`)) {
    if (repeats === '0') indexes.set(name, [...(indexes.get(name) ?? []), column ?? '']);
  }
  return [...indexes.values()].filter((columns) => !columns.includes(place.column));
}

/** The database compares the values, since only it knows its collations. */
function lookUp({ flavour, place, cell }: Upsert, indexes: (readonly string[])[], row: number): string {
  // The row may be newer than the transaction's snapshot, and only a locking read sees past that.
  const lock = flavour === 'mysql' ? ' LOCK IN SHARE MODE' : '';
  const selects = indexes.flatMap((columns) => {
    const values = columns.map((column) => cell?.(row, column));
    if (values.includes(undefined)) return [];
    const where = columns.map((column, at) => `${quote(flavour, column)} = ${values[at]}`).join(' AND ');
    const key = asText(flavour, quote(flavour, place.column));
    return `(SELECT ${key} FROM ${quoteTable(flavour, place)} WHERE ${where} LIMIT 1${lock})`;
  });
  return selects.length > 0 ? `COALESCE(${selects.join(', ')}, NULL)` : 'NULL';
}

/** On PostgreSQL it is asked first, since a refusal would end the transaction. */
async function mayReadKeys({ flavour, place, run }: Upsert): Promise<boolean> {
  if (flavour !== 'postgres') return true;
  const names = [quoteTable(flavour, place), place.column].map((name) => literal(flavour, name));
  return (await cellsOf(run, `SELECT 1 AS may WHERE has_column_privilege(${names.join(', ')}, 'SELECT')`)).length > 0;
}

/**
 * Each row's real key, as text: the one it was sent with, that of the row it met, or none. An account that may only
 * insert gets the keys that were sent.
 */
export async function realKeys(upsert: Upsert): Promise<(string | undefined)[]> {
  if (!(await mayReadKeys(upsert))) return upsert.keys.map((key) => (upsert.cell ? undefined : String(key)));
  const stored = await storedKeys(upsert);
  const keys = upsert.keys.map((key) => (stored.has(String(key)) ? String(key) : undefined));
  const met = keys.flatMap((key, row) => (key === undefined ? [row] : []));
  if (met.length === 0 || !upsert.cell || !['mysql', 'sqlite'].includes(upsert.flavour)) return keys;
  const indexes = await uniqueColumns(upsert);
  for (const rows of chunks(met, ROWS_PER_QUERY)) {
    const columns = rows.map((row, at) => `${lookUp(upsert, indexes, row)} AS k${at}`);
    const [found = []] = await cellsOf(upsert.run, `SELECT ${columns.join(', ')}`);
    rows.forEach((row, at) => {
      keys[row] = found[at];
    });
  }
  return keys;
}

/**
 * Turns an upsert's assignment to the key into one that changes nothing. Dropping it could leave none, and
 * ORMs then write INSERT IGNORE, which also passes over bad data. `key` and `table` come quoted.
 */
export function keepingKey(sql: string, key: string, table: string): string {
  const forms = [`=EXCLUDED.${key}`, ` = EXCLUDED.${key}`, `=VALUES(${key})`, ` = VALUES(${key})`];
  const [at = -1, length = 0] =
    forms.map((form) => [sql.lastIndexOf(key + form), (key + form).length] as const).sort(([a], [b]) => b - a)[0] ?? [];
  return at < 0 ? sql : `${sql.slice(0, at)}${key} = ${table}.${key}${sql.slice(at + length)}`;
}
