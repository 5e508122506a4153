import { exhausted, notFound } from '../errors.js';
import { DEFAULT_FRAME_SIZE, greater, LAST_BIGINT_ID, lesser } from '../limits.js';
import type { FrameStore, SequenceState } from './frame-store.js';

const IN_MEMORY = Symbol.for('idframe.memory');

export function isInMemory(store: FrameStore): boolean {
  return IN_MEMORY in store;
}

/**
 * Counters in this process's memory, for unit tests. Each new store starts every sequence afresh. Closing it loses
 * nothing, so allocators may share one, together or in turn.
 *
 * @example
 * ```js
 * import { memoryStore } from 'idframe';
 *
 * const store = memoryStore();
 * console.log(await createAllocator({ store }).sequence('orders').next()); // 1
 * ```
 */
export function memoryStore(): FrameStore {
  const rows = new Map<string, SequenceState & { frameSize: number }>();
  const rowOf = (name: string): SequenceState & { frameSize: number } => {
    const row = rows.get(name);
    if (!row) throw notFound(name, 'this memoryStore()');
    return row;
  };
  const siblings = new Map<string, FrameStore>();
  return {
    ...{ [IN_MEMORY]: true },
    sibling(table) {
      const sibling = siblings.get(table) ?? memoryStore();
      siblings.set(table, sibling);
      return sibling;
    },
    async claim(name, { from, to, inOrder }) {
      const row = rows.get(name);
      if (!row) {
        rows.set(name, { name, next: to, frameSize: DEFAULT_FRAME_SIZE });
        return 'new';
      }
      const previous = row.next;
      if (previous >= from || !inOrder) row.next = greater(previous, to);
      return previous;
    },
    async reserve(name, request) {
      const row = rowOf(name);
      const { next: first, frameSize, max } = row;
      const lastId = lesser(lesser(LAST_BIGINT_ID, request.max), max);
      if (first > lastId) throw exhausted(name, lastId);
      const size = Math.max(request.size, Math.min(frameSize, request.widenUpTo ?? 0));
      row.next = lesser(first + BigInt(size), lastId + 1n);
      return { first, last: row.next - 1n, frameSize, max };
    },
    async create(name, { start = 1n, frameSize = DEFAULT_FRAME_SIZE, max }) {
      if (rows.has(name)) return false;
      rows.set(name, { name, next: start, frameSize, max });
      return true;
    },
    async advance(name, to) {
      const row = rowOf(name);
      row.next = greater(row.next, to);
    },
    async alter(name, { max, frameSize }) {
      const row = rowOf(name);
      if (typeof max === 'bigint' && row.next > max + 1n) return false;
      if (max !== undefined) row.max = max ?? undefined;
      row.frameSize = frameSize ?? row.frameSize;
      return true;
    },
    async read(name) {
      return rows.has(name) ? { ...rowOf(name) } : undefined;
    },
    async list({ after, limit }) {
      const names = [...rows.keys()].filter((name) => after === undefined || name > after).sort();
      return names.slice(0, limit).map((name) => ({ ...rowOf(name) }));
    },
    async close() {},
  };
}
