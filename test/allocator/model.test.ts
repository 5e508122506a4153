import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { createAllocator } from '../../src/index.js';
import { ascends, duplicatesIn } from '../support/ids.js';
import { MemoryStore } from '../support/memory-store.js';

const TIMEOUT_MS = 1000;
const CLIENTS = 3;

const delay = fc.oneof(fc.constant(0), fc.nat(50), fc.nat(TIMEOUT_MS * 1.5));
const fate = fc.record({
  toCommit: delay,
  toAnswer: delay,
  ending: fc.constantFrom('ok', 'ok', 'ok', 'failed', 'in doubt'),
});
const step = fc.record({
  client: fc.nat(CLIENTS - 1),
  call: fc.constantFrom('next', 'next', 'tryNext', 'take', 'abort', 'lease', 'advanceTo', 'reset'),
  amount: fc.integer({ min: 1, max: 40 }),
  thenWait: fc.oneof(fc.constant(0), fc.nat(300)),
});
const options = fc.record({ frameSize: fc.integer({ min: 1, max: 12 }), type: fc.constantFrom('number', 'bigint') });

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** One client of a shared row, whose reservations meet the given fates in turn and then succeed. */
function clientOf(rows, fates, sequenceOptions) {
  const store = Object.assign(new MemoryStore(), { rows });
  const confirmed = [];
  const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  store.around = async (commit) => {
    const { toCommit = 0, toAnswer = 0, ending = 'ok' } = fates.pop() ?? {};
    await wait(toCommit);
    if (ending === 'failed') throw new Error(ending);
    const frame = commit();
    await wait(toAnswer);
    if (ending === 'in doubt') throw new Error(ending);
    if (toCommit + toAnswer <= TIMEOUT_MS) confirmed.push(frame);
    return frame;
  };
  const ids = createAllocator({ store, timeoutMs: TIMEOUT_MS });
  return { ids, sequence: ids.sequence('s', sequenceOptions), confirmed, calls: [], leased: [], floor: 0 };
}

async function perform(client, { call, amount }, counter) {
  const { sequence } = client;
  if (call === 'reset') return sequence.reset();
  if (call === 'advanceTo') {
    const target = Number(counter) + amount - 20;
    await sequence.advanceTo(Math.max(0, target));
    client.floor = Math.max(client.floor, target);
    return;
  }
  if (call === 'lease') {
    const { first, last } = await sequence.lease(amount);
    for (let id = Number(first); id <= last; id++) client.leased.push(id);
    return;
  }
  const record = { floor: client.floor, ids: [] };
  client.calls.push(record);
  const controller = new AbortController();
  if (call === 'abort') setTimeout(() => controller.abort({ code: 'aborted' }), amount);
  const result =
    call === 'next' || call === 'tryNext' ? sequence[call]() : sequence.take(amount, { signal: controller.signal });
  record.ids = [(await result) ?? []].flat().map(Number);
  if (call === 'take') expect(record.ids).toHaveLength(amount);
}

it('never issues an ID twice, out of order or from a doubtful frame, and always recovers', async () => {
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 10, maxLength: 60 }),
    fc.array(fate, { minLength: 5, maxLength: 40 }),
    fc.array(options, { minLength: CLIENTS, maxLength: CLIENTS }),
    async (steps, fates, settings) => {
      const rows = new Map();
      const remaining = [...fates];
      const clients = settings.map((setting) => clientOf(rows, remaining, setting));
      const failures = [];
      let unsettled = 0;
      const start = (client, action) => {
        unsettled++;
        perform(client, action, rows.get('s')?.next ?? 1n)
          .catch((error) => failures.push(error))
          .finally(() => unsettled--);
      };
      for (const action of steps) {
        start(clients[action.client], action);
        if (action.thenWait) await vi.advanceTimersByTimeAsync(action.thenWait);
      }
      await vi.advanceTimersByTimeAsync(TIMEOUT_MS + 2);
      expect(unsettled).toBe(0);
      expect(failures.filter(({ code }) => code !== 'UNAVAILABLE' && code !== 'aborted')).toEqual([]);

      remaining.length = 0;
      await vi.advanceTimersByTimeAsync(TIMEOUT_MS * 4);
      for (const client of clients) start(client, { call: 'take', amount: 100 });
      await vi.advanceTimersByTimeAsync(100);

      for (const { calls, leased, confirmed, ids } of clients) {
        const issued = calls.flatMap((call) => call.ids);
        expect(calls.at(-1).ids).toHaveLength(100);
        expect(ascends(issued)).toBe(true);
        expect(calls.every((call) => call.ids.every((id) => id >= call.floor))).toBe(true);
        expect(
          [...issued, ...leased].every((id) => confirmed.some(({ first, last }) => first <= id && id <= last)),
        ).toBe(true);
        await ids.close();
      }
      expect(
        duplicatesIn(clients.flatMap(({ calls, leased }) => [...leased, ...calls.flatMap((call) => call.ids)])),
      ).toBe(0);
    },
  );
  await fc.assert(property, { seed: 20_261_220, numRuns: 400 });
});
