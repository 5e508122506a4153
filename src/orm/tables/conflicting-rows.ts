import { asText, cellsOf, type Flavour, quote, quoteTable } from './flavour.js';
import { canLookUp, chunks, type KeyQuery, keysAfterWrite } from './stored-keys.js';

/** An insert that may have met existing rows, on a database that does not say which. `keys` are those that it sent. */
export interface Upsert extends KeyQuery {
  /** A row's value in a column, as SQL. Left out where conflicting rows were passed over, and so get no key. */
  cell?: ((row: number, column: string) => string | undefined) | undefined;
  /** The columns by which the statement matched rows, if it names them. */
  target?: readonly string[] | undefined;
}

const ROWS_PER_QUERY = 200;

/** Whether a row whose key is in use would be updated or skipped, and not refused. MySQL takes no notice of a target. */
export function mayHitByKey(
  flavour: Flavour | undefined,
  key: string,
  target: readonly unknown[] | undefined,
): boolean {
  return flavour === 'mysql' || !target?.length || target.includes(key);
}

/** On MySQL the first unique index that a row breaks decides. */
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
    return `(SELECT MAX(${key}) FROM ${quoteTable(flavour, place)} WHERE ${where}${lock})`;
  });
  return selects.length > 0 ? `COALESCE(${selects.join(', ')}, NULL)` : 'NULL';
}

/**
 * Each row's real key, as text: the one it was sent with, that of the row it met, or none. An account that may only
 * insert gets the keys that were sent.
 */
export async function realKeys(upsert: Upsert): Promise<(string | undefined)[]> {
  const stored = await keysAfterWrite(upsert);
  if (!stored) return upsert.keys.map((key) => (upsert.cell || !canLookUp(key) ? undefined : String(key)));
  const keys = upsert.keys.map((key) => (stored.has(String(key)) ? String(key) : undefined));
  const met = keys.flatMap((key, row) => (key === undefined && canLookUp(upsert.keys[row]) ? [row] : []));
  if (met.length === 0 || !upsert.cell) return keys;
  const indexes = await uniqueColumns(upsert);
  for (const rows of chunks(met, ROWS_PER_QUERY)) {
    const columns = rows.map((row, at) => `${lookUp(upsert, indexes, row)} AS k${at}`);
    const [found = []] = await cellsOf(
      upsert.run,
      `SELECT ${columns.join(', ')}${upsert.flavour === 'oracle' ? ' FROM dual' : ''}`,
    );
    rows.forEach((row, at) => {
      keys[row] = found[at];
    });
  }
  return keys;
}

/**
 * An upsert's columns to update, from which the ORM writes `key = table.key` in place of the new key. Dropping the key
 * could leave none, and ORMs then write INSERT IGNORE, which also passes over bad data. They take no expression here,
 * but make each assignment in `map`. `table` is its name or alias in the statement.
 */
export function keepingKey(
  columns: readonly string[],
  key: string,
  table: string,
  quoteName: (name: string) => string,
): string[] {
  const unchanged = `${quoteName(key)} = ${quoteName(table)}.${quoteName(key)}`;
  const map = (write: (name: string) => unknown): unknown[] =>
    columns.map((name) => {
      const written = write(name);
      return name === key && typeof written === 'string' ? unchanged : written;
    });
  return Object.defineProperty([...columns], 'map', { value: map });
}
