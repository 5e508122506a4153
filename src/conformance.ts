import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { LAST_BIGINT_ID } from './limits.js';
import { Clock } from './scheduling/clock.js';
import { Dispatcher } from './scheduling/dispatcher.js';
import type {
  Attempt,
  Frame,
  FrameRequest,
  FrameStore,
  SequenceChanges,
  SequenceDefinition,
  SequenceState,
} from './stores/frame-store.js';

/** Opens a new store each time, all over the same counters. */
export type OpenStore = () => FrameStore | Promise<FrameStore>;

export interface ConformanceCase {
  name: string;
  /** Rejects with an assertion error if the store falls short. Leaves rows named `conformance-…` behind. */
  run(open: OpenStore): Promise<void>;
}

/** A store as the allocator calls it: with a time limit, and tried again after a passing failure. */
class Client {
  readonly #store: FrameStore;
  readonly #dispatcher = new Dispatcher(new Clock(20_000));

  constructor(store: FrameStore) {
    this.#store = store;
  }

  reserve(name: string, size: number, rest: Partial<FrameRequest> = {}): Promise<Frame> {
    return this.#dispatcher.call('reserve', (attempt) =>
      this.#store.reserve(name, { size, max: LAST_BIGINT_ID, ...rest }, attempt),
    );
  }

  async range(name: string, size: number, rest?: Partial<FrameRequest>): Promise<bigint[]> {
    const { first, last } = await this.reserve(name, size, rest);
    return [first, last];
  }

  create(name: string, definition: SequenceDefinition = {}): Promise<boolean> {
    return this.#dispatcher.call('create', (attempt) => this.#store.create(name, definition, attempt));
  }

  advance(name: string, to: bigint): Promise<void> {
    return this.#dispatcher.call('advance', (attempt) => this.#store.advance(name, to, attempt));
  }

  read(name: string): Promise<SequenceState | undefined> {
    return this.#dispatcher.call('read', (attempt) => this.#store.read(name, attempt));
  }

  /** For the methods that a store may lack. */
  optional<T>(operation: (store: FrameStore, attempt: Attempt) => Promise<T> | undefined): Promise<T | undefined> {
    return this.#dispatcher.call('use an optional method', async (attempt) => operation(this.#store, attempt));
  }

  list(after: string | undefined, limit: number): Promise<SequenceState[]> {
    return this.#dispatcher.call('list', (attempt) => this.#store.list({ after, limit }, attempt));
  }
}

function check(
  name: string,
  body: (store: Client, sequence: string, another: () => Promise<Client>) => Promise<void>,
): ConformanceCase {
  return {
    name,
    async run(open) {
      const stores: FrameStore[] = [];
      const another = async (): Promise<Client> => {
        const store = await open();
        stores.push(store);
        return new Client(store);
      };
      try {
        await body(await another(), `conformance-${randomUUID()}`, another);
      } finally {
        await Promise.all(stores.map((store) => store.close()));
      }
    },
  };
}

/**
 * What every `FrameStore` must do. Give each case to your test runner.
 *
 * @example
 * ```js
 * import { sqliteStore } from 'idframe';
 * import { conformanceCases } from 'idframe/conformance';
 *
 * const open = () => sqliteStore({ path: 'scratch.db' }); // a new store of yours each time, over the same counters
 * for (const { run } of conformanceCases) await run(open);
 * console.log('conforms'); // conforms
 * ```
 */
export const conformanceCases: readonly ConformanceCase[] = [
  check('reserves ranges one after another, from the start', async (store, name) => {
    assert.equal(await store.create(name, { start: 1000n }), true);
    assert.deepEqual(await store.range(name, 10), [1000n, 1009n]);
    assert.deepEqual(await store.range(name, 1), [1010n, 1010n]);
    assert.equal((await store.read(name))?.next, 1011n);
  }),

  check('never makes a missing row by itself', async (store, name) => {
    await assert.rejects(store.reserve(name, 1), { code: 'NOT_FOUND' });
    await assert.rejects(store.advance(name, 5n), { code: 'NOT_FOUND' });
    assert.equal(await store.read(name), undefined);
  }),

  check('leaves a row that exists as it is', async (store, name) => {
    await store.create(name);
    assert.deepEqual(await store.range(name, 5), [1n, 5n]);
    assert.equal(await store.create(name, { start: 500n }), false);
    assert.equal(await store.create(name, { start: 1n }), false);
    assert.deepEqual(await store.range(name, 5), [6n, 10n]);
  }),

  check('lets one of several simultaneous creators win', async (_, name, another) => {
    const stores = await Promise.all(Array.from({ length: 6 }, another));
    const won = await Promise.all(stores.map((store) => store.create(name)));
    assert.equal(won.filter(Boolean).length, 1);
  }),

  check('gives simultaneous clients with different sizes ranges that do not overlap', async (store, name, another) => {
    await store.create(name);
    const frames: Frame[] = [];
    const draw = async (size: number): Promise<void> => {
      const client = await another();
      for (let round = 0; round < 20; round++) frames.push(await client.reserve(name, size));
    };
    await Promise.all([1, 1, 50, 50, 1000].map(draw));
    let free = 1n;
    for (const { first, last } of frames.sort((a, b) => Number(a.first - b.first))) {
      assert.ok(first >= free && last >= first, `the range ${first} to ${last} overlaps another`);
      free = last + 1n;
    }
  }),

  check('has committed by the time it answers', async (store, name, another) => {
    await store.create(name);
    const { last } = await store.reserve(name, 7);
    assert.equal((await (await another()).read(name))?.next, last + 1n);
  }),

  check('is exact to 64 bits', async (store, name) => {
    const start = 2n ** 60n + 1n;
    await store.create(name, { start });
    assert.deepEqual(await store.range(name, 1), [start, start]);
    assert.deepEqual(await store.range(name, 2), [start + 1n, start + 2n]);
    await store.advance(name, LAST_BIGINT_ID - 2n);
    assert.equal((await store.read(name))?.next, LAST_BIGINT_ID - 2n);
    assert.deepEqual(await store.range(name, 50), [LAST_BIGINT_ID - 2n, LAST_BIGINT_ID]);
    await assert.rejects(store.reserve(name, 1), { code: 'EXHAUSTED' });
  }),

  check("stops at the row's max", async (store, name) => {
    await store.create(name, { max: 12n });
    assert.deepEqual(await store.range(name, 10), [1n, 10n]);
    assert.deepEqual(await store.range(name, 10), [11n, 12n]);
    await assert.rejects(store.reserve(name, 1), { code: 'EXHAUSTED' });
  }),

  check("stops at the caller's max", async (store, name) => {
    await store.create(name);
    assert.deepEqual(await store.range(name, 10, { max: 4n }), [1n, 4n]);
    await assert.rejects(store.reserve(name, 1, { max: 4n }), { code: 'EXHAUSTED' });
  }),

  check("widens a first frame to the row's size", async (store, name) => {
    await store.create(name, { frameSize: 20 });
    const frame = await store.reserve(name, 1, { widenUpTo: 1000 });
    assert.deepEqual([frame.first, frame.last, frame.frameSize], [1n, 20n, 20]);
  }),

  check('raises the counter, and never lowers it', async (store, name) => {
    await store.create(name);
    await store.advance(name, 500n);
    await store.advance(name, 20n);
    assert.deepEqual(await store.range(name, 1), [500n, 500n]);
  }),

  check('compares names exactly, and keeps them as text', async (store, stem) => {
    const endings = ['a', 'A', 'á', 'ß', 'ss', '😀', '😁', "'; --", '"`]\\', '? :x $1 @p1 %_/#'];
    const names = [...endings.map((ending) => stem + ending), stem + '😀'.repeat(200 - stem.length)];
    for (const [index, name] of names.entries())
      assert.equal(await store.create(name, { start: BigInt(index) }), true, name);
    for (const [index, name] of names.entries()) {
      assert.equal((await store.reserve(name, 1)).first, BigInt(index), name);
      assert.equal((await store.read(name))?.name, name);
    }
  }),

  check('lists every sequence once, page by page', async (store, stem) => {
    const names = ['a', 'b', 'c', 'd', 'e'].map((ending) => stem + ending);
    for (const name of names) await store.create(name);
    const listed: string[] = [];
    for (let page = await store.list(undefined, 2); page.length > 0; page = await store.list(listed.at(-1), 2)) {
      assert.ok(page.length <= 2 && !listed.includes(page[0]?.name ?? ''), 'a page is too long, or repeats a name');
      listed.push(...page.map(({ name }) => name));
    }
    assert.deepEqual(listed.filter((name) => name.startsWith(stem)).sort(), names);
  }),

  check('alters, if it can, all but the counter, and takes no max below a reserved ID', async (store, name) => {
    const alter = (changes: SequenceChanges): Promise<unknown> =>
      store.optional((it, attempt) => it.alter?.(name, changes, attempt));
    await store.create(name);
    await store.reserve(name, 10);
    const refused = await alter({ max: 9n, frameSize: 3 });
    if (refused === undefined) return;
    assert.deepEqual(
      [refused, await alter({ max: 10n }), await alter({ max: 12n, frameSize: 7 })],
      [false, true, true],
    );
    assert.deepEqual([await store.range(name, 5), await alter({ max: null })], [[11n, 12n], true]);
    const { next, frameSize, max } = (await store.read(name)) ?? {};
    assert.deepEqual([next, frameSize, max], [13n, 7, undefined]);
  }),

  check('claims, if it can, by raising the mark and reporting the one before', async (store, name) => {
    const claim = (from: bigint, to: bigint, inOrder = false): Promise<unknown> =>
      store.optional((it, attempt) => it.claim?.(name, { from, to, inOrder }, attempt));
    const made = await claim(1n, 11n);
    if (made === undefined) return;
    const later = [await claim(11n, 21n), await claim(5n, 15n), await claim(31n, 41n, true), await claim(31n, 41n)];
    assert.deepEqual([made, ...later, (await store.read(name))?.next], ['new', 11n, 21n, 21n, 21n, 41n]);
  }),

  check('lets one of several simultaneous claims win, if it can claim', async (store, name, another) => {
    await store.create(name);
    const claim = { from: 5n, to: 11n, inOrder: false };
    const stores = await Promise.all(Array.from({ length: 6 }, another));
    const marks = await Promise.all(
      stores.map((one) => one.optional((it, attempt) => it.claim?.(name, claim, attempt))),
    );
    if (marks[0] !== undefined) assert.equal(marks.filter((mark) => mark !== 11n).length, 1);
  }),

  check('holds each member of a batch, if it has batches, to the rules for one', async (store, stem) => {
    const [old, made, short, missing] = [`${stem}"\\{,}`, `${stem}😀`, `${stem}NULL`, `${stem}'`];
    const start = 2n ** 60n + 1n;
    await store.create(old);
    const rows = [
      { name: old, request: { start: 9n } },
      { name: made, request: { start, frameSize: 20 } },
      { name: short, request: { max: 3n } },
    ];
    const created = await store.optional((it, attempt) => it.createMany?.(rows, attempt));
    const alone = await Promise.all(rows.map(({ name, request }) => store.create(name, request)));
    assert.deepEqual(
      alone.map((won, index) => Number(won) + Number(created?.[index] === true)),
      [0, 1, 1],
    );

    const members = [old, made, short, missing].map((name) => ({
      name,
      request: { size: 5, max: LAST_BIGINT_ID, widenUpTo: 30 },
    }));
    const frames = (await store.optional((it, attempt) => it.reserveMany?.(members, attempt))) ?? [];
    const expected = [[1n, 30n], [start, start + 19n], [1n, 3n], 'missing'];
    for (const [index, frame] of frames.entries()) {
      if (frame === undefined || frame === 'locked') continue;
      assert.deepEqual(frame === 'missing' ? frame : [frame.first, frame.last], expected[index]);
      if (frame !== 'missing') assert.equal((await store.read(members[index]?.name ?? ''))?.next, frame.last + 1n);
    }

    const states = await store.optional((it, attempt) => it.readMany?.([missing, made], attempt));
    if (states?.[1] !== undefined) assert.deepEqual(states, ['missing', await store.read(made)]);
    const claims = [old, missing].map((name) => ({ name, request: { from: 90n, to: 100n, inOrder: false } }));
    const before = (await store.read(old))?.next;
    const marks = await store.optional((it, attempt) => it.claimMany?.(claims, attempt));
    if (marks?.[0] !== undefined) assert.deepEqual([...marks, (await store.read(old))?.next], [before, 'new', 100n]);
  }),
];
