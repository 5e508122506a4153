import { setTimeout as sleep, setImmediate as tick } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { IdframeError } from '../../src/index.js';
import { backoffMs } from '../../src/scheduling/deadline.js';
import { allocator } from '../support/databases.js';
import { ascends, drawInTurn, failureOf, fixedFrames, range } from '../support/ids.js';
import { MemoryStore } from '../support/memory-store.js';
import { useVirtualTime } from '../support/virtual-time.js';

function setUp(sequenceOptions = {}, options = {}) {
  const store = new MemoryStore();
  const ids = allocator({ store, ...options });
  return { store, ids, orders: ids.sequence('orders', sequenceOptions), row: () => store.rows.get('orders') };
}

describe('handing out', () => {
  it('counts up from the start, by every method', async () => {
    const { orders } = setUp({ start: 1000 });
    expect([await orders.next(), orders.tryNext()]).toEqual([1000, 1001]);
    expect(await orders.take(500)).toEqual(range(1002, 1501));
    expect(await orders.take(0)).toEqual([]);
  });

  it('starts a refill when tryNext finds memory empty', async () => {
    const { orders } = setUp();
    expect(orders.tryNext()).toBeUndefined();
    await tick();
    expect(orders.tryNext()).toBe(1);
  });

  it('sizes one reservation for all who wait, and serves them in order', async () => {
    const { orders, store } = setUp(fixedFrames(10));
    expect(await Promise.all([orders.next(), orders.take(30), orders.next()])).toEqual([1, range(2, 31), 32]);
    expect(store.requests).toEqual([32]);
  });

  it('lets nobody overtake a waiter', async () => {
    const { orders, store } = setUp();
    await orders.next();
    const release = store.hold();
    const calls = Promise.all([orders.take(100), orders.next()]);
    expect(orders.tryNext()).toBeUndefined();
    release();
    expect(await calls).toEqual([range(2, 101), 102]);
  });

  it('keeps one reservation in flight when demand overtakes a slow prefetch', async () => {
    const { orders, store } = setUp(fixedFrames(10));
    const early = [await orders.next()];
    const release = store.hold();
    early.push(...(await drawInTurn(orders, 9)));
    expect(store.inFlight).toBe(1);
    const late = Promise.all(range(1, 100).map(() => orders.next()));
    await sleep(20);
    release();
    expect([...early, ...(await late)]).toEqual(range(1, 110));
    expect(store.mostInFlight).toBe(1);
  });

  it('leases ranges that its own buffer never holds', async () => {
    const { orders } = setUp();
    await orders.next();
    expect([await orders.lease(10), await orders.lease()]).toEqual([
      { first: 51, last: 60 },
      { first: 61, last: 110 },
    ]);
    expect((await orders.take(50)).slice(-2)).toEqual([50, 111]);
  });
});

describe('frame size', () => {
  async function drawAtRate(orders, perSecond, seconds, clock) {
    for (let step = 0; step < seconds * 10; step++) {
      clock.now += 100;
      await orders.take(perSecond / 10);
      await tick();
    }
  }

  function fakeClock() {
    const clock = { now: 0 };
    const spy = vi.spyOn(performance, 'now').mockImplementation(() => clock.now);
    onTestFinished(() => spy.mockRestore());
    return clock;
  }

  it.each([1, 2, 50])('spends one frame of %i on one ID', async (frameSize) => {
    const { orders, store } = setUp({ frameSize });
    await orders.next();
    await sleep(10);
    expect(store.requests).toEqual([frameSize]);
  });

  it("takes the row's size when it has none of its own", async () => {
    const { orders, store } = setUp();
    await store.create('orders', { frameSize: 7 });
    await drawInTurn(orders, 8);
    expect(store.requests.slice(0, 2)).toEqual([7, 7]);
  });

  it('grows to about ten seconds of demand, with no more waits, and shrinks again', async () => {
    const clock = fakeClock();
    const { orders, store } = setUp();
    await drawAtRate(orders, 1000, 10, clock);
    const { waits } = orders.stats();
    await drawAtRate(orders, 1000, 50, clock);
    expect(store.requests.at(-1)).toBeGreaterThan(9000);
    expect(store.requests.at(-1)).toBeLessThan(11_000);
    expect(orders.stats().waits).toBe(waits);
    await drawAtRate(orders, 10, 1700, clock);
    expect(store.requests.at(-1)).toBeLessThan(150);
  });

  it('leaves unused no more than about what a burst used', async () => {
    const { orders } = setUp();
    await drawInTurn(orders, 5000);
    await tick();
    expect(orders.stats().buffered).toBeLessThanOrEqual(7500);
  });

  it('stops at maxFrameSize', async () => {
    const { orders, store } = setUp({ maxFrameSize: 200 });
    await drawInTurn(orders, 5000);
    expect(Math.max(...store.requests)).toBe(200);
  });

  it('shrinks as max comes near, and issues every ID up to it', async () => {
    const { orders, store } = setUp({ max: 100_000 });
    expect((await drawInTurn(orders, 100_000)).at(-1)).toBe(100_000);
    expect(Math.max(...store.requests)).toBeGreaterThan(2000);
    expect(store.requests.slice(-5)).toEqual([50, 50, 50, 50, 50]);
    await expect(orders.next()).rejects.toMatchObject({ code: 'EXHAUSTED' });
  });

  it('loses no ID to a take that is larger than what is left', async () => {
    const { orders } = setUp({ max: 10 });
    const [large, small] = await Promise.allSettled([orders.take(11), orders.take(4)]);
    expect([large.reason.code, small.value]).toEqual(['EXHAUSTED', range(1, 4)]);
    expect(await orders.take(6)).toEqual(range(5, 10));
  });
});

describe('in doubt, discard', () => {
  it('drops a frame whose commit was not confirmed', async () => {
    const { orders, store } = setUp();
    await store.create('orders', {});
    store.around = async (commit) => {
      const frame = commit();
      if (frame.first === 1n) throw new Error('connection lost');
      return frame;
    };
    expect(await orders.next()).toBe(51);
  });

  it('drops a frame that comes after its time', async () => {
    const pass = useVirtualTime();
    const { orders, store } = setUp({}, { timeoutMs: 2000 });
    await store.create('orders', {});
    store.around = async (commit) => {
      const frame = commit();
      return frame.first === 1n ? new Promise((resolve) => setTimeout(resolve, 1200, frame)) : frame;
    };
    const first = orders.next();
    await pass(1500);
    expect(await first).toBe(51);
    expect((await orders.take(100))[0]).toBe(52);
  });

  it('gives UNAVAILABLE with the cause, and never falls back to the start', async () => {
    const { orders, store } = setUp({}, { timeoutMs: 100 });
    const cause = new Error('disk on fire');
    store.around = () => Promise.reject(cause);
    const error = await failureOf(orders.next());
    expect(error).toBeInstanceOf(IdframeError);
    expect(error).toMatchObject({ code: 'UNAVAILABLE', cause, message: expect.stringContaining('disk on fire') });
    expect(store.rows.size).toBe(0);
  });

  it('refuses a frame that is not made of bigints', async () => {
    const { orders, store } = setUp();
    store.around = async () => ({ first: 1, last: 50 });
    await expect(orders.next()).rejects.toThrow(/bigints/);
  });

  it('backs off with jitter, up to a second', () => {
    for (const [failures, ceiling] of [
      [1, 10],
      [4, 80],
      [50, 1000],
    ]) {
      const samples = range(1, 200).map(() => backoffMs(failures));
      expect(Math.min(...samples)).toBeGreaterThanOrEqual(ceiling / 2);
      expect(Math.max(...samples)).toBeLessThanOrEqual(ceiling);
      expect(new Set(samples).size).toBeGreaterThan(100);
    }
  });
});

describe('a counter that went back', () => {
  it('is refused when a prefetch finds it, with the buffer dropped, until reset', async () => {
    const { orders, row } = setUp(fixedFrames(10));
    await orders.next();
    row().next = 5n;
    await orders.take(5);
    await tick();
    expect([orders.tryNext(), orders.stats().buffered]).toEqual([undefined, 0]);
    row().next = 1000n;
    await expect(orders.next()).rejects.toMatchObject({ code: 'REWOUND' });
    await expect(orders.lease(1)).rejects.toMatchObject({ code: 'REWOUND' });
    orders.reset();
    expect(await orders.next()).toBe(1000);
  });

  it('is noticed below a point that advanceTo had reached', async () => {
    const { orders, row } = setUp();
    await orders.advanceTo(5000);
    row().next = 100n;
    await expect(orders.next()).rejects.toMatchObject({ code: 'REWOUND' });
  });

  it('can be repaired with advanceTo, which goes no lower than what was seen', async () => {
    const { orders, store } = setUp();
    await orders.take(50);
    store.rows.clear();
    await expect(orders.next()).rejects.toMatchObject({ code: 'REWOUND' });
    expect(store.rows.size).toBe(0);
    await orders.advanceTo(10);
    orders.reset();
    expect(await orders.next()).toBe(51);
  });
});

describe('advanceTo and reset', () => {
  it('skips buffered IDs below the target, keeps the rest, and never goes back', async () => {
    const { orders, row } = setUp();
    await orders.next();
    await orders.advanceTo(20);
    expect(await orders.next()).toBe(20);
    await orders.advanceTo(3);
    expect([await orders.next(), row().next]).toEqual([21, 51n]);
  });

  it('does not let a prefetch under way slip below the target', async () => {
    const { orders, store } = setUp(fixedFrames(10));
    await orders.next();
    const release = store.hold();
    await orders.take(6);
    const advanced = orders.advanceTo(5000);
    release();
    await advanced;
    expect(await orders.next()).toBe(5000);
  });

  it('forgets a reservation that was under way', async () => {
    const { orders, store } = setUp();
    await store.create('orders', {});
    const release = store.hold();
    const waiting = orders.next();
    await tick();
    orders.reset();
    release();
    expect(await waiting).toBe(51);
  });
});

describe('waiting', () => {
  it('ends on a signal, without using up an ID', async () => {
    const { orders, store } = setUp();
    const release = store.hold();
    const controller = new AbortController();
    const aborted = Promise.allSettled(range(1, 20).map(() => orders.next({ signal: controller.signal })));
    const patient = orders.next();
    controller.abort('enough');
    release();
    expect((await aborted).map(({ reason }) => reason)).toEqual(Array(20).fill('enough'));
    expect(await patient).toBe(1);
    await expect(orders.take(2, { signal: controller.signal })).rejects.toBe('enough');
    expect(await orders.next()).toBe(2);
  });

  it('gives OVERLOADED past maxWaiters, and still serves those before', async () => {
    const { orders } = setUp({}, { maxWaiters: 3 });
    const results = await Promise.allSettled(range(1, 4).map(() => orders.next()));
    expect(results.map(({ value, reason }) => value ?? reason.code)).toEqual([1, 2, 3, 'OVERLOADED']);
  });

  it('ends with CLOSED on close, which hands nothing back', async () => {
    const { orders, store, ids, row } = setUp();
    await orders.next();
    store.hold();
    const waiting = failureOf(orders.take(100));
    await ids[Symbol.asyncDispose]();
    expect((await waiting).code).toBe('CLOSED');
    for (const call of [
      () => orders.next(),
      () => orders.lease(),
      () => orders.advanceTo(9),
      () => ids.list(),
      () => ids.sequence('x'),
    ]) {
      expect((await failureOf(call)).code).toBe('CLOSED');
    }
    expect([orders.tryNext(), row().next, store.closed]).toEqual([undefined, 51n, true]);
  });
});

describe('watching', () => {
  it('counts what happened', async () => {
    const { orders } = setUp({ ...fixedFrames(10), max: 100 });
    expect(ascends(await drawInTurn(orders, 3))).toBe(true);
    expect(orders.stats()).toMatchObject({
      issued: 3,
      buffered: 7,
      reservations: 1,
      waits: 1,
      failures: 0,
      headroom: 90n,
    });
  });

  it('tells onError of a failed prefetch, and survives a listener that throws', async () => {
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warning.mockRestore());
    const onError = vi.fn(() => Promise.reject(new Error('bad listener')));
    const { orders, store } = setUp(fixedFrames(10), { onError });
    await orders.next();
    store.around = () => Promise.reject(new Error('down'));
    expect(await orders.take(6)).toEqual(range(2, 7));
    await tick();
    expect(onError).toHaveBeenCalledWith(expect.objectContaining({ code: 'UNAVAILABLE' }), 'orders');
    expect(warning).toHaveBeenCalledOnce();
    expect(orders.stats()).toMatchObject({ failures: 1, failing: true });
    expect(await orders.next()).toBe(8);
  });

  it('does not let a polling loop hammer a store that refuses', async () => {
    const { orders } = setUp({}, { create: false });
    for (const _ of range(1, 50)) await tick(orders.tryNext());
    expect(orders.stats().failures).toBe(1);
  });
});
