import { onTestFinished } from 'vitest';
import { databaseOf, openApplicationDb } from '../../src/stress/application-db.js';
import { range } from '../support/ids.js';

/** The controls. Each is idframe's own store with one guard taken away, to show that the test would catch it. */

/** Takes a lost answer for a success, and reads the row to learn which frame it must have won. */
export function trustingDoubt(store) {
  const reserve = store.reserve.bind(store);
  const fresh = { timeoutMs: 5000, onAbandon() {} };
  let doubted = false;
  store.reserve = async (name, request, attempt) => {
    if (doubted) {
      const { next } = await store.read(name, fresh);
      doubted = false;
      return { first: next - BigInt(request.size), last: next - 1n };
    }
    doubted = true;
    const frame = await reserve(name, request, attempt);
    doubted = false;
    return frame;
  };
  return store;
}

/** Counts on by itself while the database is away. */
export function countingOnInOutage(store) {
  const reserve = store.reserve.bind(store);
  let last = 0n;
  store.reserve = async (name, request, attempt) => {
    const frame = await reserve(name, request, attempt).catch(() => ({
      first: last + 1n,
      last: last + BigInt(request.size),
    }));
    last = frame.last;
    return frame;
  };
  return store;
}

/** A plain allocator on PostgreSQL: one atomic UPDATE, believed as soon as it is answered. */
export async function plainPostgresAllocator(url: string) {
  const db = await openApplicationDb(databaseOf(url), 1);
  onTestFinished(() => db.destroy());
  return {
    async take(count: number) {
      const { rows } = await db.raw(
        `UPDATE idframe_sequences SET next_value = next_value + ${count} WHERE name = 's' RETURNING next_value`,
      );
      return range(rows[0].next_value - count, rows[0].next_value - 1);
    },
  };
}
