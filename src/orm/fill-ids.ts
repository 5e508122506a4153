import { invalid, show } from '../errors.js';
import { checkChoice, checkKeys, optional } from '../validate.js';
import { fillSlots, type IdSource, KEY_TYPES, type KeyType, readBinding, slotsIn } from './keys.js';

export type { IdSource } from './keys.js';

interface Converted {
  number: number;
  bigint: bigint;
  string: string;
}

/** A row whose key is there: the one it had, or a new one. */
export type Filled<Row, Key extends string, Id> = Omit<Row, Key> & {
  [_ in Key]: Id | (Key extends keyof Row ? NonNullable<Row[Key]> : never);
};

export interface FillOptions<Key extends string, As extends KeyType | undefined> {
  /** The key's property. Default `'id'`. */
  key?: Key;
  /** Converts new keys, as for a BIGINT column that is mapped as a string. */
  as?: As;
}

/**
 * Resolves to copies of the rows, with each key that is null or undefined filled in. The keys come in row order, from
 * one `take`. Use it for inserts that no plugin covers. The entries for Knex, Drizzle and Kysely export it too.
 *
 * @example
 * ```js
 * import { fillIds } from 'idframe';
 *
 * const rows = await fillIds(orders, [{ item: 'tea' }, { id: 7, item: 'milk' }]);
 * console.log(rows.map(({ id }) => id)); // [ 1, 7 ]
 * ```
 */
export async function fillIds<
  Id,
  Row extends object,
  const Key extends string = 'id',
  As extends KeyType | undefined = undefined,
>(
  sequence: IdSource<Id>,
  rows: readonly Row[],
  options: FillOptions<Key, As> = {},
): Promise<Filled<Row, Key, As extends KeyType ? Converted[As] : Id>[]> {
  checkKeys('fillIds()', options, ['key', 'as']);
  const { key = 'id' } = options;
  if (typeof key !== 'string' || key === '') throw invalid(`key must be the name of a property, not ${show(key)}.`);
  const type = optional(options.as, (value) => checkChoice('as', value, KEY_TYPES));
  const copies = copiesOf(rows);
  await fillSlots(slotsIn(copies, { source: readBinding('fillIds()', sequence).source, key, type }));
  return copies as never;
}

export function copiesOf(rows: readonly object[]): object[] {
  if (!Array.isArray(rows) || rows.some((row) => typeof row !== 'object' || row === null || Array.isArray(row))) {
    throw invalid('The rows must be an array of objects.');
  }
  return rows.map(copyOf);
}

/** V8 is ten times slower to add a key to a spread copy. But `assign` would obey a `__proto__` from parsed JSON. */
function copyOf(row: object): object {
  return Object.hasOwn(row, '__proto__') ? { ...row } : Object.assign({}, row);
}
