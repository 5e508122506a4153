import { invalid, show, warn } from '../errors.js';
import { greater, LAST_BIGINT_ID, lesser } from '../limits.js';
import type { Deadline } from '../scheduling/deadline.js';
import type { FrameStore } from '../stores/frame-store.js';
import { checkBoolean, checkId, checkKeys, type IdInput } from '../validate.js';
import { firstIdAbove, keyColumnOf, measureRealKeys } from './key-floor.js';
import type { OpenSequences } from './open-sequences.js';
import { checkKeyColumns } from './options.js';
import { RefillLoop } from './refill-loop.js';
import { Row } from './row.js';

export interface SyncOptions {
  /** The columns that hold this sequence's IDs, each as `TABLE.COLUMN` or `SCHEMA.TABLE.COLUMN`. */
  from: string | readonly string[];
  /** The database that holds those columns, where it is not the counters' own. */
  fromUrl?: string;
  /** IDs to skip above the largest key, for those that were issued but are in no table. Default 0. */
  margin?: IdInput;
  /** Only tell what would be raised. */
  dryRun?: boolean;
}

export interface SyncResult {
  name: string;
  /** Undefined when every table is empty. */
  largestKey: bigint | undefined;
  /** The first unreserved ID before; undefined when there was no row. */
  before: bigint | undefined;
  /** No frame reserved from now on starts below this; in a dry run, none would. */
  after: bigint | undefined;
  raised: boolean;
}

export interface SyncSettings {
  sources: string[];
  margin: bigint;
  dryRun: boolean;
}

export function checkSyncOptions(options: SyncOptions): SyncSettings {
  checkKeys('sync()', options, ['from', 'fromUrl', 'margin', 'dryRun']);
  return {
    sources: checkKeyColumns('The option from of sync()', options.from),
    margin: checkId('margin', options.margin ?? 0),
    dryRun: checkBoolean('dryRun', options.dryRun ?? false),
  };
}

/** `tables` is the store that reads the keys. */
export async function sync(
  deadline: Deadline,
  sequences: OpenSequences,
  name: string,
  tables: FrameStore,
  { sources, margin, dryRun }: SyncSettings,
): Promise<SyncResult> {
  const { context } = sequences;
  const { counters, clock, onError } = context;
  const state = await deadline.retry(() => counters.read(deadline, name));
  const before = state?.next;
  const floor = await firstIdAbove(sources, async (source, index) => {
    // A column with no index takes its time, so each further one gets `timeoutMs` anew.
    if (index > 0) deadline.extendTo(clock.nextDeadline());
    const measure = keyColumnOf(tables, source);
    const { largest, placeholder } = await deadline.retry(() =>
      counters.dispatcher.run(deadline, (attempt) => measureRealKeys(measure, attempt, before)),
    );
    if (placeholder !== undefined) {
      const message = `The key ${placeholder} in ${show(source)} is passed over as a placeholder. If it is none, raise the counter with "idframe advance".`;
      warn(onError, message, name);
    }
    return largest;
  });
  const largestKey = floor === undefined ? undefined : floor - 1n;
  if (floor === undefined && margin === 0n) return { name, largestKey, before, after: before, raised: false };

  const to = greater(1n, floor) + margin;
  const last = lesser(LAST_BIGINT_ID, state?.max);
  // One past the last ID is allowed: a table that is full leaves a sequence that is exhausted.
  if (to > last + 1n && to > (before ?? 0n)) {
    const cure =
      to - margin > last + 1n
        ? `If the keys above that are another counter's, ask "idframe doctor --from" how far to advance. If not,`
        : 'Lower the margin, or';
    throw invalid(
      `The largest key and the margin reach ${to - 1n}, past the last ID of sequence ${show(name)}, ${last}. ${cure} raise the max with "idframe alter".`,
    );
  }
  if (!dryRun) {
    // With no handle open, none is opened: that would fix its options before the application gives them.
    const loop = sequences.get(name) ?? new RefillLoop(new Row(name, { type: 'bigint' }, context));
    await loop.direct(deadline, { kind: 'advance', to });
  }
  return { name, largestKey, before, after: greater(to, before), raised: before === undefined || to > before };
}
