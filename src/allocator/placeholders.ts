import { LAST_NUMBER_ID, lesser } from '../limits.js';
import type { KeyRange } from '../stores/frame-store.js';

/** One column, as far as placeholders matter. */
export interface KeyReader {
  largest(range: KeyRange): Promise<bigint | undefined>;
  /** The largest value of its type. Asked only for a key that is near the end of some type. */
  capacity(): Promise<bigint | undefined>;
}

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
  const below = await column.largest({ first: range.first, last: belowEnd(end) });
  return (below ?? range.first) < end / 2n ? below : largest;
}
