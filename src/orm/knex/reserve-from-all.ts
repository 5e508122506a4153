import { greater } from '../../limits.js';
import type { Attempt, Frame, FrameRequest } from '../../stores/frame-store.js';
import type { SqlStore } from '../../stores/sql/sql-store.js';

/** The stores of a sequence's rows. More than one are left from an earlier version, or from differing settings. */
export type Rows = [SqlStore, ...SqlStore[]];

/** An ID is used only if every row has granted it, so it meets none of a process that draws on just one. */
export async function reserveFromAll(
  [main, ...others]: Rows,
  name: string,
  request: FrameRequest,
  attempt: Attempt,
): Promise<Frame> {
  for (;;) {
    const frame = await main.reserve(name, request, attempt);
    let { first } = frame;
    for (const other of others) {
      const before = await other.claim(name, { from: frame.first, to: frame.last + 1n, inOrder: false }, attempt);
      if (before !== 'new') first = greater(first, before);
    }
    if (first <= frame.last) return { ...frame, first };
    await main.advance(name, first, attempt);
  }
}
