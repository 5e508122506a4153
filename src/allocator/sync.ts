import { invalid, show, warn } from '../errors.js';
import { greater, LAST_BIGINT_ID, lesser } from '../limits.js';
import type { KeyColumn, KeyRange, SequenceState } from '../stores/frame-store.js';
import { checkBoolean, checkId, checkKeys, type IdInput } from '../validate.js';
import type { Context } from './context.js';
import { checkKeyColumns } from './options.js';
import { withoutPlaceholder } from './placeholders.js';

export interface SyncOptions {
  /** The columns that hold this sequence's IDs, each as `TABLE.COLUMN` or `SCHEMA.TABLE.COLUMN`. */
  from: string | readonly string[];
  /** The database that holds those columns, where it is not the counters' own. */
  fromUrl?: string;
  /** IDs to skip above the largest key, for those that were issued but are in no table. Default 0. */
  margin?: IdInput;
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

export function measureKeyColumn(
  { store, attempts }: Pick<Context, 'store' | 'attempts'>,
  source: string,
  range?: KeyRange,
): Promise<KeyColumn> {
  const keyColumn = store.keyColumn?.bind(store);
  if (!keyColumn)
    throw invalid(
      'This store cannot read tables. Give the URL of the database itself; sync takes it as fromUrl (--from-url).',
    );
  return attempts.run(`read the largest key of ${show(source)}`, (attempt) => keyColumn(source, attempt, range));
}

async function largestKeyIn(
  context: Context,
  name: string,
  next: bigint | undefined,
  sources: string[],
  url: string | undefined,
): Promise<bigint | undefined> {
  const other = url === undefined ? undefined : context.openStore?.(url);
  if (url !== undefined && !other) throw invalid("fromUrl needs the createAllocator() that 'idframe' itself exports.");
  try {
    let largestKey: bigint | undefined;
    for (const source of sources) {
      const measure = (range?: KeyRange): Promise<KeyColumn> =>
        measureKeyColumn({ ...context, store: other ?? context.store }, source, range);
      const { largest, placeholder } = await withoutPlaceholder(await measure(), next, measure);
      if (placeholder !== undefined) {
        const message = `The key ${placeholder} in ${show(source)} is passed over as a placeholder. If it is none, raise the counter with "idframe advance".`;
        warn(context.onError, message, name);
      }
      if (largest !== undefined) largestKey = greater(largest, largestKey);
    }
    return largestKey;
  } finally {
    await other?.close();
  }
}

export async function sync(
  context: Context,
  name: string,
  options: SyncOptions,
  advanceTo: (id: bigint) => Promise<void>,
): Promise<SyncResult> {
  checkKeys('sync()', options, ['from', 'fromUrl', 'margin', 'dryRun']);
  const sources = checkKeyColumns('The option from of sync()', options.from);
  const margin = checkId('margin', options.margin ?? 0);
  const dryRun = checkBoolean('dryRun', options.dryRun ?? false);

  const state: SequenceState | undefined = await context.attempts.run(`read sequence ${show(name)}`, (attempt) =>
    context.store.read(name, attempt),
  );
  const before = state?.next;
  const largestKey = await largestKeyIn(context, name, before, sources, options.fromUrl);
  if (largestKey === undefined && margin === 0n) return { name, largestKey, before, after: before, raised: false };

  const target = greater(0n, largestKey) + 1n + margin;
  const last = lesser(LAST_BIGINT_ID, state?.max);
  // One past the last ID is allowed: a table that is full leaves a sequence that is exhausted.
  if (target > last + 1n && target > (before ?? 0n)) {
    const cure =
      target - margin > last + 1n
        ? `If the keys above that are another counter's, ask "idframe doctor --from" how far to advance. If not,`
        : 'Lower the margin, or';
    throw invalid(
      `The largest key and the margin reach ${target - 1n}, past the last ID of sequence ${show(name)}, ${last}. ${cure} raise the row's max_value.`,
    );
  }
  if (!dryRun) await advanceTo(target);
  return { name, largestKey, before, after: greater(target, before), raised: before === undefined || target > before };
}
