import { exhausted, hasCode, IdframeError, invalid, messageOf, show } from '../errors.js';
import { greater, lesser } from '../limits.js';
import type { Attempt, KeyRange } from '../stores/frame-store.js';
import { type Context, tellListener } from './context.js';
import { lastIdOf, type SequenceSettings } from './options.js';

/** A sequence's method for plugins. A registered symbol, since the plugin may come from another copy of the library. */
export const BIND_COLUMN: unique symbol = Symbol.for('idframe.bindColumn');

/** The same for a column that turns up only at an insert, such as a tenant's: resolves once no ID to come is in it. */
export const CLEAR_COLUMN: unique symbol = Symbol.for('idframe.clearColumn');

/** An application's column that a plugin fills from a sequence. */
export interface BoundColumn {
  /** Schema, if one is known, table and column, as the database spells them. */
  readonly path: readonly string[];
  /**
   * The largest key within the range. `throughStore` asks the counters' database, which may be another one.
   * An error that is not retryable means that the table will stay unreadable.
   */
  largest(range: KeyRange, throughStore: () => Promise<bigint | undefined>): Promise<bigint | undefined>;
}

/** What the functions here need to know of a sequence. */
export interface KeyedRow {
  readonly name: string;
  readonly settings: SequenceSettings;
  readonly columns: readonly BoundColumn[] | undefined;
}

async function readThroughStore(
  { store }: Context,
  source: string,
  range: KeyRange,
  attempt: Attempt,
): Promise<bigint | undefined> {
  if (store.keyColumn) return (await store.keyColumn(source, attempt, range)).largest;
  throw new IdframeError(
    'NOT_FOUND',
    `The store of the counters cannot read ${show(source)}. Give the sequence to an ORM plugin, or run "idframe sync" with --from-url.`,
  );
}

function readBound(
  context: Context,
  column: BoundColumn,
  range: KeyRange,
  attempt: Attempt,
): Promise<bigint | undefined> {
  const source = column.path.map((part) => `"${part.replaceAll('"', '""')}"`).join('.');
  return column.largest(range, () => readThroughStore(context, source, range, attempt));
}

/** The largest key that these columns hold within the row's range. One that may not be read is passed over, and reported. */
export async function largestKeyIn(
  context: Context,
  row: KeyedRow,
  columns: readonly BoundColumn[],
  attempt: Attempt,
): Promise<bigint | undefined> {
  const range = { first: row.settings.start ?? 1n, last: lastIdOf(row.settings) };
  let largest: bigint | undefined;
  for (const column of columns) {
    try {
      const found = await readBound(context, column, range, attempt);
      if (found !== undefined && found <= range.last) largest = greater(found, largest);
    } catch (error) {
      if (context.attempts.closed || (error as IdframeError).retryable !== false) throw error;
      tellUnread(context, row.name, column, error as IdframeError);
    }
  }
  if (largest === range.last) throw exhausted(row.name, range.last);
  return largest;
}

/** Where a missing row should start: above the keys that its bound columns hold within its range. */
export async function firstFreeId(context: Context, row: KeyedRow, attempt: Attempt): Promise<bigint | undefined> {
  const largest = await largestKeyIn(context, row, row.columns ?? [], attempt);
  return largest === undefined ? row.settings.start : greater(row.settings.start ?? 1n, largest + 1n);
}

export function tellUnread(context: Context, name: string, column: BoundColumn, cause: IdframeError): void {
  const message = `Sequence ${show(name)} starts without regard to the keys in ${show(column.path.join('.'))}. ${messageOf(cause)} If that table has rows, run "idframe sync".`;
  tellListener(context, new IdframeError(cause.code, message, { cause: cause.cause ?? cause }), name);
}

/** For `syncFrom`: the ID that the counter must be raised to, or undefined if it is there already. */
export async function syncTarget(context: Context, row: KeyedRow, attempt: Attempt): Promise<bigint | undefined> {
  const state = await context.store.read(row.name, attempt);
  const range = { first: row.settings.start ?? 0n, last: lesser(lastIdOf(row.settings), state?.max) };
  let largest: bigint | undefined;
  for (const source of row.settings.syncFrom ?? []) {
    const found = await readSource(context, row, source, range, attempt);
    if (found !== undefined) largest = greater(found, largest);
  }
  if (largest === undefined || (state && largest < state.next)) return undefined;
  if (largest <= range.last) return largest + 1n;
  throw invalid(`syncFrom found the key ${largest}, past the last ID of sequence ${show(row.name)}. Raise its max.`);
}

/** Where the counters live apart from the table, a plugin that fills the same column can still reach it. */
async function readSource(
  context: Context,
  { columns }: KeyedRow,
  source: string,
  range: KeyRange,
  attempt: Attempt,
): Promise<bigint | undefined> {
  try {
    return await readThroughStore(context, source, range, attempt);
  } catch (error) {
    const wanted = `.${source.replace(/["`[\]]/g, '')}`.toLowerCase();
    const column = columns?.find(({ path }) => `.${path.join('.')}`.toLowerCase().endsWith(wanted));
    if (!column || !hasCode(error, 'NOT_FOUND')) throw error;
    return readBound(context, column, range, attempt);
  }
}
