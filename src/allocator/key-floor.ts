import { exhausted, hasCode, IdframeError, invalid, messageOf, show, tell, warn } from '../errors.js';
import { greater, lesser } from '../limits.js';
import type { Attempt, KeyColumn, KeyRange, SequenceState } from '../stores/frame-store.js';
import type { Context } from './context.js';
import { lastIdOf, type SequenceSettings } from './options.js';
import { largestRealKey } from './placeholders.js';

/** A sequence's method for plugins. A registered symbol, since the plugin may come from another copy of the library. */
export const BIND_COLUMN: unique symbol = Symbol.for('idframe.bindColumn');

/** The same for a column that turns up only at an insert, such as a tenant's: resolves once no ID to come is in it. */
export const CLEAR_COLUMN: unique symbol = Symbol.for('idframe.clearColumn');

/** A sequence's `IdRange`, for plugins. */
export const ID_RANGE: unique symbol = Symbol.for('idframe.idRange');

/** An object that stays the same until `reset()`, after which what was cleared must be cleared again. */
export const SINCE_RESET: unique symbol = Symbol.for('idframe.sinceReset');

/** The IDs that a sequence's options allow. */
export interface IdRange {
  name: string;
  start: bigint;
  last: bigint;
  read(): Promise<SequenceState | undefined>;
  warn(message: string): void;
}

/** An application's column that a plugin fills from a sequence. */
export interface BoundColumn {
  /** Schema, if one is known, table and column, as the database spells them. */
  readonly path: readonly string[];
  /** Keys above this are another sequence's. Asked at each read, since that one may be bound later. */
  lastKey?(): bigint | undefined;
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
  readonly memory: { unread?: Set<BoundColumn> };
}

async function readThroughStore(
  { store }: Context,
  source: string,
  range: KeyRange,
  attempt: Attempt,
): Promise<bigint | undefined> {
  if (store.keyColumn) {
    let measured: KeyColumn | undefined;
    const largest = async (within: KeyRange): Promise<bigint | undefined> => {
      measured = await store.keyColumn?.(source, attempt, within);
      return measured?.largest;
    };
    return largestRealKey({ largest, capacity: async () => measured?.capacity }, range);
  }
  throw new IdframeError(
    'NOT_FOUND',
    `The store of the counters cannot read ${show(source)}. Give the sequence to an ORM plugin, or leave out syncFrom and run "idframe sync" with --from-url.`,
  );
}

function readBound(
  context: Context,
  column: BoundColumn,
  range: KeyRange,
  attempt: Attempt,
): Promise<bigint | undefined> {
  const source = column.path.map((part) => `"${part.replaceAll('"', '""')}"`).join('.');
  const own = { ...range, last: lesser(range.last, column.lastKey?.()) };
  return column.largest(own, () => readThroughStore(context, source, own, attempt));
}

/** The largest key that these columns hold within the row's range. One that cannot be read is passed over, and reported. */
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
      row.memory.unread?.delete(column);
    } catch (error) {
      const { retryable, isTruncated } = error as IdframeError & { isTruncated?: true };
      if (context.attempts.closed || (retryable !== false && !isTruncated)) throw error;
      if (!isTruncated) tellUnread(context, row.name, column, error as IdframeError);
      else if (!row.memory.unread?.has(column)) {
        // The transaction is most likely our caller's, and would wait for us. It may yet roll back.
        row.memory.unread = (row.memory.unread ?? new Set()).add(column);
        const message = `Sequence ${show(row.name)} starts without regard to the keys in ${show(column.path.join('.'))}, which an open transaction has truncated. If that rolls back, run "idframe sync".`;
        warn(context.onError, message, row.name);
      }
    }
  }
  if (largest === range.last) throw exhausted(row.name, range.last);
  return largest;
}

export function tellUnread(context: Context, name: string, column: BoundColumn, cause: IdframeError): void {
  const message = `Sequence ${show(name)} starts without regard to the keys in ${show(column.path.join('.'))}. ${messageOf(cause)} If that table has rows, run "idframe sync".`;
  tell(context.onError, new IdframeError(cause.code, message, { cause: cause.cause ?? cause }), name);
}

/** For `syncFrom`: the ID that the counter must be raised to, or undefined if it is there already. */
export async function syncTarget(
  context: Context,
  row: KeyedRow,
  state: SequenceState | undefined,
  attempt: Attempt,
): Promise<bigint | undefined> {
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
