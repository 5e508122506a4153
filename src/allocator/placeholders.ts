import { LAST_BIGINT_ID, LAST_NUMBER_ID, lesser } from '../limits.js';
import type { KeyColumn, KeyRange } from '../stores/frame-store.js';

/** One column, as far as placeholders matter. */
export interface KeyReader {
  largest(range: KeyRange): Promise<bigint | undefined>;
  /** The largest value of its type. Asked only for a key that is near the end of some type. */
  capacity(): Promise<bigint | undefined>;
}

/** More keys than this at the end of a type are real ones. */
const MOST_PLACEHOLDERS = 10;

/** Placeholders are looked for above this: in the last 1,000 values of a type, or the last hundredth of a small one. */
function belowEnd(end: bigint): bigint {
  return end - lesser(1000n, end / 100n + 1n);
}

/**
 * The largest key, but for placeholders such as 2147483647 for "unknown", above which nothing would fit. A key at
 * the end of its type is taken for one only if the upper half of the type is otherwise empty.
 */
export async function largestRealKey(column: KeyReader, range: KeyRange): Promise<bigint | undefined> {
  const largest = await column.largest(range);
  if (largest === undefined || largest < 99n) return largest;
  const typeEnds = [2n ** BigInt(largest.toString(2).length) - 1n, 10n ** BigInt(String(largest).length) - 1n];
  if (!typeEnds.some((end) => largest > belowEnd(end))) return largest;
  const capacity = await column.capacity();
  const end = range.last === LAST_NUMBER_ID ? lesser(range.last, capacity) : capacity;
  if (end === undefined || largest <= belowEnd(end)) return largest;
  let below: bigint | undefined = largest;
  for (let passed = 0; passed < MOST_PLACEHOLDERS && below !== undefined && below > belowEnd(end); passed++)
    below = await column.largest({ first: range.first, last: below - 1n });
  return (below ?? range.first) < end / 2n ? below : largest;
}

/** A column whose `largest` is no placeholder. */
export interface RealKeys extends KeyColumn {
  placeholder?: bigint | undefined;
}

/** The same for a column that has been measured within `all`, beside a counter that is at `next`. */
export async function withoutPlaceholder(
  key: KeyColumn,
  next: bigint | undefined,
  measure: (range: KeyRange) => Promise<KeyColumn>,
  all: KeyRange = { first: 0n, last: LAST_BIGINT_ID },
): Promise<RealKeys> {
  // A counter in the upper half of the type may well have issued that key.
  if (next !== undefined && next >= key.capacity / 2n) return key;
  const largestIn = async (range: KeyRange): Promise<bigint | undefined> =>
    (range === all ? key : await measure(range)).largest;
  const largest = await largestRealKey({ largest: largestIn, capacity: async () => key.capacity }, all);
  return largest === key.largest ? key : { ...key, largest, placeholder: key.largest };
}
