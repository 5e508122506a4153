import { describe, expect, it, onTestFinished } from 'vitest';
import { IdframeError, memoryStore } from '../../src/index.js';
import { allocatorFromKnex } from '../../src/orm/knex.js';
import { MAX_OPEN_COUNTERS } from '../../src/series/limits.js';
import { ALL, allocator, onEach } from '../support/databases.js';
import { useVirtualTime } from '../support/virtual-time.js';
import { GAPLESS, INVOICE, numbersIn, refusal, upTo, withSeries } from './support.js';

const JUNE = { date: '2026-06-01' };
const WIDER = { format: 'INV-{YYYY}-{n:4}' };

onEach(ALL, 'a series', (sandbox) => {
  it('counts each period by itself, in its own time zone, and leaves the table of sequences alone', async () => {
    const db = await withSeries(sandbox);
    const ids = db.open();
    const invoices = ids.series('invoice', INVOICE);
    const fiscal = ids.series('fiscal', { ...INVOICE, format: '{FY}/{n}', yearStarts: '04-01' });
    const drawn = [];
    for (const date of [new Date('2026-12-31T22:59:59Z'), new Date('2026-12-31T23:00:00Z'), '2026-06-01'])
      drawn.push(await invoices.next({ date }));
    for (const date of ['2026-04-01', '2027-03-31', '2027-04-01']) drawn.push(await fiscal.next({ date }));
    expect(drawn).toEqual(['INV-2026-001', 'INV-2027-001', 'INV-2026-002', '2026-27/1', '2026-27/2', '2027-28/1']);
    expect(fiscal.parse('2026-27/2')).toEqual({ period: '2026-27', scope: undefined, n: 2 });
    // Nothing was reserved ahead, so another process goes straight on.
    expect(await db.open().series('invoice').take(2, JUNE)).toEqual(['INV-2026-003', 'INV-2026-004']);
    expect(await invoices.peek(JUNE)).toBe('INV-2026-005');
    expect(await ids.list()).toEqual([]);
    expect((await ids.listSeries()).map(({ name }) => name)).toEqual(['fiscal', 'invoice']);
  });

  it('repeats nothing when several allocators start at once, and keeps alike scopes apart', async () => {
    const db = await withSeries(sandbox);
    const scopes = ['a', 'A', 'á', 'a|b', '😀'.repeat(100)];
    const all = upTo(3).map(() => db.open().series('n'.repeat(80), { format: '{scope}-{n}' }));
    const drawn = await Promise.all(
      scopes.map((scope) => Promise.all([...all, ...all].map((series) => series.next({ scope })))),
    );
    expect(drawn.map(numbersIn)).toEqual(scopes.map(() => upTo(6)));
    expect((await all[0].counters()).map(({ scope }) => scope).sort()).toEqual(scopes.toSorted());
  });

  it('carries on from another system, ends with its padding, and goes on once that is widened', async () => {
    const db = await withSeries(sandbox);
    const invoices = db.open().series('invoice', INVOICE);
    await invoices.continueAfter('INV-2026-997');
    await invoices.continueAfter('INV-2026-005');
    await expect(invoices.take(3, JUNE)).rejects.toEqual(refusal(/last is "INV-2026-999".*Widen/, 'EXHAUSTED'));
    expect(await invoices.take(2, JUNE)).toEqual(['INV-2026-998', 'INV-2026-999']);
    for (const call of ['next', 'peek'])
      await expect(invoices[call](JUNE)).rejects.toMatchObject({ code: 'EXHAUSTED' });
    await invoices.redefine(WIDER);
    expect(await invoices.next(JUNE)).toBe('INV-2026-1000');
    expect(invoices.parse('INV-2026-999').n).toBe(999);
    await expect(db.open().series('invoice', INVOICE).next()).rejects.toEqual(refusal(/stored with format.*n:4/));
  });

  it('refuses a counter that went back until it is told where to go on, and with a witness repairs it', async () => {
    const db = await withSeries(sandbox);
    const witness = memoryStore();
    const [alone, witnessed] = [db.open().series('a', INVOICE), db.open({ witness }).series('b', INVOICE)];
    for (const series of [alone, witnessed]) await series.take(3, JUNE);
    await db.sql(`UPDATE ${db.table}_series_counters SET next_value = 1`);
    expect(await db.open({ witness }).series('b').next(JUNE)).toBe('INV-2026-004');
    for (const _ of upTo(2)) await expect(alone.next(JUNE)).rejects.toEqual(refusal(/continueAfter/, 'REWOUND'));
    await alone.continueAfter('INV-2026-001').catch(() => {});
    await expect(alone.next(JUNE)).rejects.toMatchObject({ code: 'REWOUND' });
    await alone.continueAfter('INV-2026-003');
    expect(await alone.next(JUNE)).toBe('INV-2026-004');
  });

  it('stays refused after a take() has seen the lower counter, and after forget()', async () => {
    const db = await withSeries(sandbox);
    const ids = db.open();
    await ids.series('a', INVOICE).take(9, JUNE);
    await db.sql(`UPDATE ${db.table}_series_counters SET next_value = 1`);
    await expect(ids.series('a').take(2, JUNE)).rejects.toMatchObject({ code: 'REWOUND' });
    expect(ids.forget('a')).toBe(true);
    await ids.series('a').continueAfter('INV-2026-004');
    await expect(ids.series('a').next(JUNE)).rejects.toMatchObject({ code: 'REWOUND' });
  });

  it('with create: false, needs a stored definition but makes its counters', async () => {
    const db = await withSeries(sandbox);
    const invoices = db.open({ create: false }).series('invoice', INVOICE);
    await expect(invoices.ready()).rejects.toEqual(refusal(/no series "invoice"/, 'NOT_FOUND'));
    const ids = db.open({ create: false });
    expect([await ids.createSeries('invoice', INVOICE), await ids.createSeries('invoice', INVOICE)]).toEqual([
      true,
      false,
    ]);
    expect(await invoices.next(JUNE)).toBe('INV-2026-001');
  });
});

onEach(['postgres', 'mysql', 'sqlite'], 'a series', (sandbox) => {
  it('is the same one through allocatorFromKnex', async () => {
    const db = await withSeries(sandbox);
    const ids = allocatorFromKnex(db.knex, { table: db.table });
    onTestFinished(() => ids.close());
    expect(await db.knex.transaction((tx) => ids.series('t', GAPLESS).next({ tx, scope: 'a' }))).toBe('a-1');
    expect(await db.open().series('t').peek({ scope: 'a' })).toBe('a-2');
  });
});

describe('a series in memory', () => {
  function processes() {
    const store = memoryStore();
    return () => allocator({ store });
  }

  it('is one handle for one name, and checks its input', async () => {
    const ids = processes()();
    const invoices = ids.series('invoice', INVOICE);
    expect([ids.series('invoice'), ids.series('invoice', INVOICE)].every((same) => same === invoices)).toBe(true);
    expect(() => ids.series('invoice', { ...INVOICE, start: 5 })).toThrow(/already open with start 1, not 5/);
    expect(() => ids.series('a|b', INVOICE)).toThrow(/holds a "\|"/);
    expect(() => ids.series('other').parse('1')).toThrow(/await ready/);
    expect(() => invoices.parse('INV-2026-1')).toThrow(refusal(/no number of series/));
    await expect(invoices.take(10_001)).rejects.toEqual(refusal(/0 to 10,000/));
    await expect(invoices.next({ tx: {} })).rejects.toEqual(refusal(/not gapless/));
    await expect(invoices.next({ transaction: {} })).rejects.toEqual(refusal(/no option "transaction"/));
    await expect(invoices.next(new Map())).rejects.toEqual(refusal(/as \{ tx \}/));
    await expect(invoices.continueAfter('998')).rejects.toEqual(refusal(/no number of series/));
    expect([await invoices.peek(JUNE), await ids.listSeries()]).toEqual(['INV-2026-001', []]);
    expect(await invoices.take(0)).toEqual([]);
    await ids.close();
    await expect(invoices.next()).rejects.toMatchObject({ code: 'CLOSED' });
  });

  it('stays refused when the continueAfter() that was to lift it fails', async () => {
    const store = memoryStore();
    const series = allocator({ store }).series('t', { format: 'T{n}' });
    await series.take(9);
    const counters = Object.assign(store.sibling('series'), memoryStore());
    await counters.create('t||', {});
    await expect(series.next()).rejects.toMatchObject({ code: 'REWOUND' });
    counters.advance = () => Promise.reject(new IdframeError('UNAUTHORIZED', 'denied'));
    await expect(series.continueAfter('T9')).rejects.toMatchObject({ code: 'UNAUTHORIZED' });
    await expect(series.next()).rejects.toMatchObject({ code: 'REWOUND' });
  });

  it.each([
    [
      'other counters crowd it out',
      (series) => Promise.all(upTo(MAX_OPEN_COUNTERS).map((scope) => series.next({ scope }))),
    ],
    ['its frame size changes', (series) => series.redefine({ frameSize: 5 })],
  ])('lets no low number lift a refusal after %s', async (_, meanwhile) => {
    const store = memoryStore();
    const series = allocator({ store, timeoutMs: 60_000 }).series('t', { format: '{scope}-{n}' });
    await series.take(9, { scope: 'a' });
    await Object.assign(store.sibling('series'), memoryStore()).create('t||a', {});
    await expect(series.next({ scope: 'a' })).rejects.toMatchObject({ code: 'REWOUND' });
    await meanwhile(series);
    await series.continueAfter('a-4');
    await expect(series.next({ scope: 'a' })).rejects.toMatchObject({ code: 'REWOUND' });
    await series.continueAfter('a-9');
    expect(await series.next({ scope: 'a' })).toBe('a-10');
  });

  it('notices a counter that went back, however many others are refused', async () => {
    const store = memoryStore();
    const series = allocator({ store, timeoutMs: 60_000 }).series('t', { format: '{scope}-{n}' });
    const drawOnAll = () => Promise.allSettled(upTo(MAX_OPEN_COUNTERS).map((scope) => series.next({ scope })));
    const restore = () => Object.assign(store.sibling('series'), memoryStore());
    await drawOnAll();
    restore();
    expect((await drawOnAll()).filter(({ reason }) => reason?.code === 'REWOUND')).toHaveLength(MAX_OPEN_COUNTERS);
    expect(await series.next({ scope: 'new' })).toBe('new-1');
    restore();
    await expect(series.next({ scope: 'new' })).rejects.toMatchObject({ code: 'REWOUND' });
  });

  it('draws in fixed frames, and peeks into its own', async () => {
    const open = processes();
    const [one, two] = upTo(2).map(() => open().series('t', { format: 'T{n}', start: 0, frameSize: 10 }));
    expect([await one.next(), await two.next(), await one.peek(), await one.next()]).toEqual(['T0', 'T10', 'T1', 'T1']);
    await one.continueAfter('T5');
    expect([await one.peek(), await one.next()]).toEqual(['T6', 'T6']);
  });

  it('takes two names of one time zone as the same, and any other difference as an error', async () => {
    const open = processes();
    const ready = (changes) =>
      open()
        .series('invoice', { ...INVOICE, timeZone: 'Asia/Kolkata', ...changes })
        .ready();
    await ready({});
    await ready({ timeZone: 'Asia/Calcutta' });
    for (const changes of [{ timeZone: 'UTC' }, { gapless: true }, { reset: 'never' }, { start: 2 }, { frameSize: 2 }])
      await expect(ready(changes)).rejects.toEqual(refusal(new RegExp(`stored with ${Object.keys(changes)}`)));
  });

  it('refuses a change that could repeat a number of any earlier definition', async () => {
    const invoices = processes()().series('invoice', { ...INVOICE, format: '{YYYY}-{n:4}' });
    await invoices.next(JUNE);
    await invoices.redefine({ format: 'R{YYYY}-{MM}-{n:4}', reset: 'month' });
    for (const changes of [{ format: '{n:4}-{YYYY}', reset: 'year' }, { reset: 'year' }])
      await expect(invoices.redefine(changes)).rejects.toEqual(refusal(/could give one of those numbers again/));
    expect(await invoices.next(JUNE)).toBe('R2026-06-0001');
  });

  it('hears of a change made elsewhere: a handle with options refuses, and one without follows', async () => {
    const pass = useVirtualTime();
    const open = processes();
    const [insisting, following] = [open().series('invoice', INVOICE), open().series('invoice')];
    expect([await insisting.next(JUNE), await following.next(JUNE)]).toEqual(['INV-2026-001', 'INV-2026-002']);
    await open()
      .series('invoice', { ...INVOICE, ...WIDER })
      .redefine();
    await pass(1100);
    for (const _ of upTo(2)) await expect(insisting.next(JUNE)).rejects.toEqual(refusal(/stored with format/));
    expect(await following.next(JUNE)).toBe('INV-2026-0003');
  });

  it('keeps a bounded number of counters open, and goes on where one was dropped', async () => {
    const series = processes()().series('t', { format: '{scope}-{n}', frameSize: 5 });
    for (const scope of upTo(MAX_OPEN_COUNTERS + 1)) await series.next({ scope });
    expect([await series.next({ scope: 3 }), await series.next({ scope: 1 })]).toEqual(['3-2', '1-6']);
    expect(await series.counters()).toHaveLength(MAX_OPEN_COUNTERS + 1);
  });

  it('stands in for a gapless series, and still wants a tx', async () => {
    const series = processes()().series('t', GAPLESS);
    await expect(series.next({ scope: 'a' })).rejects.toEqual(refusal(/has no tx/));
    expect(await series.next({ scope: 'a', tx: {} })).toBe('a-1');
  });
});
