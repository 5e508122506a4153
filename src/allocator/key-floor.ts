import { exhausted, hasCode, IdframeError, invalid, messageOf, show, tell, warn } from '../errors.js';
import { greater, lesser } from '../limits.js';
import type { Deadline } from '../scheduling/deadline.js';
import type { Attempt, FrameStore, KeyColumn, KeyRange, SequenceState } from '../stores/frame-store.js';
import type { Context } from './context.js';
import { lastIdOf, type SequenceSettings } from './options.js';
import { type RealKeys, withoutPlaceholder } from './placeholders.js';

/** A sequence's method for plugins. A registered symbol, since the plugin may come from another copy of the library. */
export const BIND_COLUMN: unique symbol = Symbol.for('idframe.bindColumn');

/** The same for a column that turns up only at an insert, such as a tenant's: resolves once no ID to come is in it. */
export const CLEAR_COLUMN: unique symbol = Symbol.for('idframe.clearColumn');

/** A sequence's `IdRange`, for plugins. */
export const ID_RANGE: unique symbol = Symbol.for('idframe.idRange');

/** How often the allocator's `reset()` has run. After each time, what was cleared must be cleared again. */
export const SINCE_RESET: unique symbol = Symbol.for('idframe.sinceReset');

/** The IDs that a sequence's options allow. */
export interface IdRange {
  name: string;
  start: bigint;
  last: bigint;
  /** A sequence from an earlier copy of the library lacks it. */
  context?: Context;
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
   * An error that is not retryable means that the table will stay unreadable. `doubt` hears why there may be more keys.
   */
  largest(
    range: KeyRange,
    throughStore: () => Promise<bigint | undefined>,
    doubt?: (why: Doubt) => void,
  ): Promise<bigint | undefined>;
}

export type Doubt = 'missing' | 'view';

const DOUBTS: Record<Doubt, string> = {
  missing:
    'There is no such table or column. It is looked for at each insert; if the keys are elsewhere, name their column in syncFrom.',
  view: "That is a view, which may hide rows. Name the key column of the table behind it in the sequence's syncFrom.",
};

/** Those that have been reported. A plugin looks again and again. */
const reported = new WeakSet<BoundColumn>();

/** What the functions here need to know of a sequence. */
export interface KeyedRow {
  readonly name: string;
  readonly settings: SequenceSettings;
  readonly context: Context;
  readonly columns: readonly BoundColumn[] | undefined;
  readonly memory: { unread?: Set<BoundColumn> };
}

/** The key floor: the first ID above the keys of all these columns. Undefined if they hold none. */
export async function firstIdAbove<Column>(
  columns: readonly Column[],
  largestIn: (column: Column, index: number) => Promise<bigint | undefined>,
): Promise<bigint | undefined> {
  let floor: bigint | undefined;
  for (const [index, column] of columns.entries()) {
    const largest = await largestIn(column, index);
    if (largest !== undefined) floor = greater(largest + 1n, floor);
  }
  return floor;
}

type Measure = (attempt: Attempt, range?: KeyRange) => Promise<KeyColumn>;

/** Measures an application's column, named as `TABLE.COLUMN`. */
export function keyColumnOf(store: FrameStore, source: string): Measure {
  const keyColumn = store.keyColumn?.bind(store);
  if (keyColumn) return (attempt, range) => keyColumn(source, attempt, range);
  throw invalid(
    'This store cannot read tables. Give the URL of the database itself; sync takes it as fromUrl (--from-url).',
  );
}

/** A column's keys within `range`, or all of them, beside a counter that is at `next`. */
export async function measureRealKeys(
  measure: Measure,
  attempt: Attempt,
  next: bigint | undefined,
  range?: KeyRange,
): Promise<RealKeys> {
  return withoutPlaceholder(await measure(attempt, range), next, (within) => measure(attempt, within), range);
}

async function readThroughStore(
  { context }: KeyedRow,
  source: string,
  range: KeyRange,
  attempt: Attempt,
): Promise<bigint | undefined> {
  const { store } = context.counters;
  if (!store.keyColumn) {
    throw new IdframeError(
      'NOT_FOUND',
      `The store of the counters cannot read ${show(source)}. Give the sequence to an ORM plugin, or leave out syncFrom and run "idframe sync" with --from-url.`,
    );
  }
  return (await measureRealKeys(keyColumnOf(store, source), attempt, undefined, range)).largest;
}

function readBound(
  deadline: Deadline,
  row: KeyedRow,
  column: BoundColumn,
  range: KeyRange,
): Promise<bigint | undefined> {
  const source = column.path.map((part) => `"${part.replaceAll('"', '""')}"`).join('.');
  const own = { ...range, last: lesser(range.last, column.lastKey?.()) };
  const doubt = (why: Doubt): void => {
    if (why !== 'view' || !row.settings.syncFrom) tellUnseen(row, column, DOUBTS[why]);
  };
  return row.context.counters.dispatcher.run(deadline, (attempt) =>
    column.largest(own, () => readThroughStore(row, source, own, attempt), doubt),
  );
}

/** For plugins' columns, within the row's range. One that cannot be read is passed over, and reported. */
export async function floorOfBoundColumns(
  deadline: Deadline,
  row: KeyedRow,
  columns: readonly BoundColumn[],
  max?: bigint,
): Promise<bigint | undefined> {
  const range = { first: row.settings.start ?? 1n, last: lesser(lastIdOf(row.settings), max) };
  const floor = await firstIdAbove(columns, async (column) => {
    try {
      const largest = await readBound(deadline, row, column, range);
      row.memory.unread?.delete(column);
      return largest !== undefined && largest <= range.last ? largest : undefined;
    } catch (error) {
      if (deadline.isEnded) throw error;
      const { retryable, isTruncated } = error as IdframeError & { isTruncated?: true };
      if (isTruncated) noteTruncated(row, column);
      else if (retryable === false) tellUnread(row, column, error as IdframeError);
      else throw error;
      return undefined;
    }
  });
  if (floor === range.last + 1n) throw exhausted(row.name, range.last);
  return floor;
}

/** The transaction is most likely our caller's, and would wait for us. It may yet roll back. */
function noteTruncated({ name, context, memory }: KeyedRow, column: BoundColumn): void {
  if (memory.unread?.has(column)) return;
  memory.unread = (memory.unread ?? new Set()).add(column);
  const message = `Sequence ${show(name)} starts without regard to the keys in ${show(column.path.join('.'))}, which an open transaction has truncated. If that rolls back, run "idframe sync".`;
  warn(context.onError, message, name);
}

export function tellUnread(row: KeyedRow, column: BoundColumn, cause: IdframeError): void {
  tellUnseen(row, column, `${messageOf(cause)} If that table has rows, run "idframe sync".`, cause);
}

function tellUnseen({ name, context }: KeyedRow, column: BoundColumn, why: string, cause?: IdframeError): void {
  if (reported.has(column)) return;
  reported.add(column);
  const message = `Sequence ${show(name)} starts without regard to keys that it cannot see in ${show(column.path.join('.'))}. ${why}`;
  if (!cause || !context.onError) warn(context.onError, message, name);
  else tell(context.onError, new IdframeError(cause.code, message, { cause: cause.cause ?? cause }), name);
}

/** For `syncFrom`. Where the counters live apart from a table, a plugin that fills the same column can still reach it. */
export async function floorOfSyncFrom(
  deadline: Deadline,
  row: KeyedRow,
  state: SequenceState | undefined,
): Promise<bigint | undefined> {
  const { name, settings, context } = row;
  const range = { first: settings.start ?? 0n, last: lesser(lastIdOf(settings), state?.max) };
  const floor = await firstIdAbove(settings.syncFrom ?? [], async (source) => {
    try {
      return await context.counters.dispatcher.run(deadline, (attempt) =>
        readThroughStore(row, source, range, attempt),
      );
    } catch (error) {
      const wanted = `.${source.replace(/["`[\]]/g, '')}`.toLowerCase();
      const column = row.columns?.find(({ path }) => `.${path.join('.')}`.toLowerCase().endsWith(wanted));
      if (!column || !hasCode(error, 'NOT_FOUND')) throw error;
      return readBound(deadline, row, column, range);
    }
  });
  if (floor === undefined || floor <= greater(range.last + 1n, state?.next)) return floor;
  throw invalid(`syncFrom found the key ${floor - 1n}, past the last ID of sequence ${show(name)}. Raise its max.`);
}
