import { EventEmitter, once } from 'node:events';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { memoryStore } from '../../src/index.js';
import { ALL, allocator, onEach, sandboxAt, tempFolder } from '../support/databases.js';
import { failureOf, range } from '../support/ids.js';
import { MemoryStore } from '../support/memory-store.js';
import { idframe, idframeJson } from '../support/programs.js';
import { proxied } from '../support/proxied.js';
import { serve } from '../support/service.js';

const witnessFile = () => `sqlite:${join(tempFolder(), 'witness.db')}`;

onEach(ALL, 'a row that is lost', (sandbox) => {
  async function setUp() {
    const db = await sandbox();
    const main = witnessFile();
    const witness = { witness: db.url, witnessTable: db.table };
    const open = (options = {}) => allocator({ url: main, prefetch: false, ...witness, ...options });
    const lose = async () => (await sandboxAt(main)).sql('DELETE FROM idframe_sequences');
    return {
      open,
      lose,
      plain: allocator({ url: main }),
      flags: ['--url', main, '--witness', db.url, '--witness-table', db.table],
    };
  }

  it.each([
    ['create', ({ open }) => open().create('s', { max: 999 })],
    ['a first draw', ({ open }) => open().sequence('s', { max: 999 }).next()],
    [
      'a row older than the witness',
      ({ open, plain }) => plain.create('s', { max: 999 }).then(() => open().sequence('s').next()),
    ],
    [
      'alter',
      ({ open }) =>
        open()
          .create('s', { max: 5000 })
          .then(() => open().alter('s', { max: 999 })),
    ],
    [
      'a change behind its back',
      async ({ open, plain }) => {
        const running = open().sequence('s');
        await running.lease(1);
        await plain.alter('s', { max: 999 });
        await running.lease(1);
      },
    ],
  ])('keeps the max that came from %s', async (_, prepare) => {
    const world = await setUp();
    await prepare(world);
    await world.lose();
    expect((await world.open().sequence('s').lease(5000)).last).toBe(999);
  });

  it('keeps its start and max when it is created again, and no max that was removed', async () => {
    const { open, lose, flags } = await setUp();
    await idframe(['create', 's', '--start', '700', '--max', '999', ...flags]);
    await lose();
    expect(await idframeJson(['create', 's', ...flags])).toMatchObject({ created: true, next: '700', max: '999' });
    await idframe(['alter', 's', '--max', 'none', ...flags]);
    await lose();
    expect(await open().sequence('s').lease(5000)).toEqual({ first: 700, last: 5699 });
  });

  it.each([
    [
      'by alter, beside a running process',
      async ({ open }, running) =>
        open()
          .alter('s', { max: null })
          .then(() => running),
    ],
    [
      "behind the witness's back",
      async ({ open, plain }) => {
        await plain.alter('s', { max: null });
        await open().sequence('s').lease(1);
        return open().sequence('s');
      },
    ],
  ])('does not get a max back that was lifted %s', async (_, lift) => {
    const world = await setUp();
    await world.open().create('s', { max: 999 });
    const running = world.open().sequence('s');
    await running.lease(1);
    const sequence = await lift(world, running);
    await world.lose();
    expect((await sequence.lease(5000)).last).toBeGreaterThan(5000);
  });

  it.each([
    ['a draw', () => {}],
    ['advanceTo', (ids) => ids.sequence('s').advanceTo(2000)],
    ['create', (ids) => ids.create('s', { start: 1005 })],
    ['create with that max', (ids) => ids.create('s', { max: 999 })],
  ])('stays used up when its mark has passed its max, and %s makes it again', async (_, remake) => {
    const { open, lose } = await setUp();
    await open().create('s', { max: 999 });
    await open().sequence('s').advanceTo(1005);
    await lose();
    await remake(open({ onError() {} }));
    expect((await failureOf(open().sequence('s').next())).code).toBe('EXHAUSTED');
    await open().alter('s', { max: null });
    expect(await open().sequence('s').next()).toBeGreaterThanOrEqual(1005);
  });

  it.each([
    [{ max: 2 ** 31 }, 11, 1],
    [{ start: 5 }, 11, 1],
    [{ start: 500 }, 500, 0],
  ])("keeps its max, and the higher start, when the service's new client has %j", async (options, first, repairs) => {
    const { lose, flags } = await setUp();
    const { url, call } = await serve(flags);
    await call('PUT /v1/sequences/s?max=999');
    await call('POST /v1/sequences/s/frames?size=10');
    await lose();
    expect(await allocator({ url }).sequence('s', options).lease(5000)).toEqual({ first, last: 999 });
    expect((await call('GET /metrics')).body).toContain(`\nidframe_rewinds_total ${repairs}\n`);
  });

  it("is not made again by the service's running client, which carries on once it is back", async () => {
    const { lose, plain, flags } = await setUp();
    const sequence = allocator({ url: (await serve(flags)).url }).sequence('s');
    await sequence.lease(50);
    // The witness knows nothing of these.
    await plain.sequence('s').lease(100);
    await lose();
    const failures = [await failureOf(sequence.lease(1)), await failureOf(sequence.advanceTo(60))];
    expect([...failures, await plain.describe('s')]).toMatchObject([
      { code: 'NOT_FOUND' },
      { code: 'NOT_FOUND' },
      undefined,
    ]);
    await plain.create('s', { start: 151 });
    expect((await sequence.lease(1)).first).toBe(151);
  });

  it('keeps its max in the service', async () => {
    const { lose, flags } = await setUp();
    const { call } = await serve([...flags, '--auto-create']);
    await call('POST /v1/batch/create', {
      body: { sequences: ['a', 'b'].map((name) => ({ name, start: 500, max: 999 })) },
    });
    await call('POST /v1/sequences/a/frames?size=100');
    await lose();
    const leased = await Promise.all(['a', 'b'].map((name) => call(`POST /v1/sequences/${name}/frames?size=5000`)));
    expect(leased.map(({ body }) => body)).toEqual([
      { first: '600', last: '999' },
      { first: '500', last: '999' },
    ]);
  });
});

it('alter takes no max below the mark of a counter that went back', async () => {
  const store = Object.assign(new MemoryStore(), { alter: async () => true });
  const ids = allocator({ store, witness: memoryStore() });
  await ids.sequence('s').lease(100);
  store.rows.get('s').next = 1n;
  expect((await failureOf(ids.alter('s', { max: 50 }))).message).toContain('Give 100 or more');
});

it('a burst of first draws waits for 100 copies of a max, and makes the others at the next reservation', async () => {
  const [store, witness] = [memoryStore(), memoryStore()];
  const names = range(1, 150).map(String);
  for (const name of names) await allocator({ store }).create(name, { max: 999 });
  const [{ alter }, gate] = [witness, new EventEmitter()];
  const opened = once(gate, 'open');
  witness.alter = (...args) => opened.then(() => alter(...args));
  witness.concurrency = 1000;
  const ids = allocator({ store, witness });
  let served = 0;
  const draw = () =>
    Promise.all(
      names.map(async (name) => {
        await ids.sequence(name).lease(1);
        served++;
      }),
    );
  const copies = async () => (await ids.marks()).filter(({ max }) => max === 999n).length;
  const first = draw();
  await expect.poll(() => served).toBe(50);
  gate.emit('open');
  expect([await first.then(copies), await draw().then(copies)]).toEqual([100, 150]);
});

onEach(['mysql'], 'the service', (sandbox) => {
  it('does not wait for a dump where nothing was ever issued', async () => {
    const db = await sandbox();
    await db.open().create('a');
    await db.knex(db.table).delete();
    const { proxy, url } = await proxied(db.url);
    const { status } = await serve(['--url', url, '--table', db.table, '--witness', witnessFile()]);
    await status('GET /readyz');
    proxy.roundTrips = 0;
    expect(await status('PUT /v1/sequences/a')).toBe(201);
    // Waiting looks at the table some forty times.
    expect(proxy.roundTrips).toBeLessThan(20);
  });
});

onEach(['postgres'], 'create', (sandbox) => {
  it.each(['refusing', 'deaf'])('makes its row, and warns, while the witness is %s', async (fault) => {
    const { proxy, url } = await proxied((await sandbox()).url);
    proxy[fault] = true;
    const heard = [];
    const ids = allocator({
      store: memoryStore(),
      witness: url,
      timeoutMs: 2000,
      onError: (error) => heard.push(error),
    });
    expect([await ids.create('s'), heard]).toMatchObject([
      true,
      [{ warning: true, message: expect.stringContaining('only from its next reservation') }],
    ]);
  });
});

it.each([[[]], [['--auto-create']]])('the service makes no lost table, and names a cure, with %j', async (more) => {
  const url = witnessFile();
  const flags = ['--url', url, '--witness', witnessFile()];
  const { call } = await serve([...flags, '--timeout', '1s', ...more]);
  await call('PUT /v1/sequences/a?start=100');
  await (await sandboxAt(url)).sql('DROP TABLE idframe_sequences');
  for (const [line, body] of [
    ['PUT /v1/sequences/a?start=100'],
    ['PUT /v1/sequences/b'],
    ['PUT /v1/series/t', { format: 'T{n}' }],
  ])
    expect(await call(line, { body })).toMatchObject({
      status: 503,
      body: { detail: expect.stringContaining('"idframe create NAME"') },
    });
  await idframe(['create', 'a', ...flags]);
  expect((await call('POST /v1/sequences/a/next')).body.id).toBe('100');
});

it('sequences that are named like the marks of a series neither pass for one nor hide one', async () => {
  const url = witnessFile();
  const flags = ['--url', url, '--witness', witnessFile()];
  const { status } = await serve([...flags, '--timeout', '1s']);
  for (const name of ['series:1', 'series:a|b']) await idframe(['next', name, ...flags]);
  expect((await idframe(['doctor', ...flags])).stdout).toContain('No counter is below its mark');
  const define = () => status('PUT /v1/series/t', { body: { format: 'T{n}' } });
  expect([await define(), await status('POST /v1/series/t/next')]).toEqual([201, 200]);
  for (const table of ['series', 'series_counters']) await (await sandboxAt(url)).sql(`DROP TABLE idframe_${table}`);
  expect(await define()).toBe(503);
});

it('the service makes no table for a gapless series that it has served, which has no mark', async () => {
  const url = witnessFile();
  const { call, status } = await serve(['--url', url, '--witness', witnessFile(), '--timeout', '1s']);
  const define = () => status('PUT /v1/series/t', { body: { format: 'T{n}', gapless: true } });
  expect([await define(), (await call('POST /v1/series/t/next?key=a')).body.number]).toEqual([201, 'T1']);
  const db = await sandboxAt(url);
  for (const table of ['series', 'series_counters', 'series_keys']) await db.sql(`DROP TABLE idframe_${table}`);
  expect([await define(), (await status('POST /v1/series/t/next?key=b')) >= 400]).toEqual([503, true]);
  expect(await db.sql('SELECT name FROM sqlite_master')).toEqual([]);
});

it("a client that has the service's own witness is told so", async () => {
  const witness = `sqlite:${join(tempFolder(), 'witness.db')}`;
  const { url } = await serve([
    '--url',
    `sqlite:${join(tempFolder(), 'ids.db')}`,
    '--witness',
    witness,
    '--auto-create',
  ]);
  const orders = allocator({ url, witness, timeoutMs: 5000, onError() {} }).sequence('orders');
  expect((await failureOf(orders.next())).message).toContain("must not have the service's own witness");
  expect(await allocator({ url }).sequence('orders').next()).toBeGreaterThan(0);
});
