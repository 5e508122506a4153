import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { memoryStore } from '../../src/index.js';
import { Heap } from '../../src/scheduling/heap.js';
import { allocator } from '../support/databases.js';
import { range } from '../support/ids.js';

const TIMEOUT_MS = 2000;

// Time is simulated, so that these count what the store could serve and not how fast the machine is.
beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** A third party's store with a queue of its own, which takes nothing back: `lanes` at a time, `ms` each. */
function slowStore(lanes: number, ms: number) {
  const store = memoryStore();
  const freeAt = Array(lanes).fill(0);
  let turn = 0;
  const queued =
    (method) =>
    async (...args) => {
      const lane = turn++ % lanes;
      freeAt[lane] = Math.max(freeAt[lane], performance.now()) + ms;
      await new Promise((resolve) => setTimeout(resolve, freeAt[lane] - performance.now()));
      return store[method](...args);
    };
  return { rows: store, store: { ...store, reserve: queued('reserve'), create: queued('create') } };
}

function ask(ids, name, outcomes) {
  const askedAt = performance.now();
  const note = (error) => outcomes.push({ name, error, waitedMs: performance.now() - askedAt });
  ids
    .sequence(`${name}`)
    .next()
    .then(() => note(undefined), note);
}

it.each([
  ['rows that exist', 1],
  ['new rows, of three operations each', 3],
])('serves what it can of a burst on %s, in order, and fails the rest in time', async (_, operations) => {
  const { rows, store } = slowStore(4, 20);
  if (operations === 1) for (const name of range(1, 2000)) await rows.create(`${name}`, {});
  const [ids, outcomes] = [allocator({ store, timeoutMs: TIMEOUT_MS }), []];
  for (const name of range(1, 2000)) ask(ids, name, outcomes);
  await vi.advanceTimersByTimeAsync(TIMEOUT_MS + 5);
  const served = outcomes.filter(({ error }) => !error).map(({ name }) => name);
  const capacity = (4 * TIMEOUT_MS) / 20 / operations;
  expect(outcomes).toHaveLength(2000);
  expect(served.length).toBeGreaterThan(capacity * 0.75);
  expect(served.toSorted((a, b) => a - b)).toEqual(range(1, served.length));
  expect(outcomes.find(({ error }) => error).error).toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringContaining('more is asked of it'),
  });
});

it('keeps serving near its capacity under lasting overload', async () => {
  const { store } = slowStore(4, 20);
  const [ids, outcomes] = [allocator({ store, timeoutMs: TIMEOUT_MS }), []];
  for (const name of range(1, 4000)) {
    ask(ids, name, outcomes);
    if (name % 10 === 0) await vi.advanceTimersByTimeAsync(50);
  }
  const late = outcomes.filter(({ name, error }) => name > 1600 && name <= 3600 && !error);
  expect(late.length).toBeGreaterThan(((4 * 10_000) / 20 / 3) * 0.8);
  expect(Math.max(...outcomes.map(({ waitedMs }) => waitedMs))).toBeLessThanOrEqual(TIMEOUT_MS + 2);
});

it('holds back no store that can take everything at once', async () => {
  const { store } = slowStore(100_000, 200);
  const [ids, outcomes] = [allocator({ store, timeoutMs: TIMEOUT_MS }), []];
  for (const name of range(1, 600)) ask(ids, name, outcomes);
  await vi.advanceTimersByTimeAsync(TIMEOUT_MS);
  expect(outcomes.filter(({ error }) => !error)).toHaveLength(600);
});

it('sends a lone request with no timer between', async () => {
  expect(await allocator({ store: memoryStore() }).sequence('s').next()).toBe(1);
});

it('keeps its queue in order, whoever leaves it', () => {
  const property = fc.property(fc.array(fc.tuple(fc.nat(50), fc.boolean()), { maxLength: 200 }), (plan) => {
    const heap = new Heap();
    const items = plan.map(([rank, leaves]) => ({ rank, slot: -1, leaves }));
    for (const item of items) heap.add(item);
    for (const item of items) if (item.leaves) heap.remove(item);
    const staying = items.filter(({ leaves }) => !leaves).map(({ rank }) => rank);
    expect(Array.from({ length: heap.size }, () => heap.shift().rank)).toEqual(staying.sort((a, b) => a - b));
  });
  fc.assert(property, { seed: 20_261_220 });
});
