import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { INVOICE, withSeries } from '../series/support.js';
import { ALL, allocator, IS_MARIADB, onEach } from '../support/databases.js';
import { installRoutine } from '../support/dba.js';
import { duplicatesIn, failureOf, range } from '../support/ids.js';
import { proxied } from '../support/proxied.js';
import { eventually } from '../support/system.js';

const names = (count, stem = 'tenant') => range(1, count).map((index) => `${stem} ${index}`);

const METHODS = ['reserve', 'reserveMany', 'create', 'createMany', 'advance', 'read', 'list', 'close'];
const methodsOf = (store) => Object.fromEntries(METHODS.map((method) => [method, store[method].bind(store)]));

async function holdRows(db, rows, table = db.table) {
  const holder = await db.knex.transaction();
  onTestFinished(() => holder.rollback());
  for (const name of rows) await holder(table).where({ name }).increment('next_value', 1000);
  return holder;
}

onEach(ALL, 'calls that wait on one row', (sandbox) => {
  it('share a reservation, leases included', async () => {
    const sequence = (await sandbox()).open().sequence('s');
    const leases = await Promise.all(range(1, 1000).map((size) => sequence.lease(size)));
    expect(leases.map(({ first, last }) => last - first + 1)).toEqual(range(1, 1000));
    expect([
      duplicatesIn(leases.flatMap(({ first, last }) => range(first, last))),
      sequence.stats().reservations,
    ]).toEqual([0, 1]);
  });
});

onEach(['postgres', 'pgbouncer', 'mysql'], 'locked rows', (sandbox, database) => {
  it('cost 1,000 leases that time out no more connections than the pool has', async () => {
    const db = await sandbox();
    await db.open().create('held');
    await holdRows(db, ['held']);
    const { proxy, url } = await proxied(db.url);
    const ids = db.open({ url, timeoutMs: 1000 });
    const errors = await Promise.all(range(1, 1000).map(() => failureOf(ids.sequence('held').lease(1))));
    await ids.close();
    const atClose = proxy.connectedAt.length;
    await sleep(300);
    expect([new Set(errors.map(({ code }) => code)), proxy.connectedAt.length]).toEqual([
      new Set(['UNAVAILABLE']),
      atClose,
    ]);
    expect(atClose).toBeLessThanOrEqual(8);
  });

  it.each([
    ['the routine', { procedure: true }, (sequence) => sequence.next()],
    ['advanceTo', {}, (sequence) => sequence.advanceTo(5000)],
    ['advanceTo beside the routine', { procedure: true }, (sequence) => sequence.advanceTo(5000)],
  ])('in demand through %s hold up no healthy row', async (_, options, call) => {
    const db = await sandbox();
    await installRoutine(db);
    const locked = names(40);
    const admin = db.open();
    await Promise.all([...locked, 'healthy'].map((name) => admin.create(name)));
    const holder = await holdRows(db, locked);
    const { proxy, url } = await proxied(db.url);
    const ids = db.open({ url, timeoutMs: 60_000, ...options });
    const waiting = Promise.all(locked.map((name) => call(ids.sequence(name))));
    // A wait for a lock takes 2 s and counts as a failure. Had the healthy row queued behind those, most would have one.
    expect(await ids.sequence('healthy').next()).toBe(1);
    // MySQL itself cannot give way in under a second.
    if (database !== 'mysql' || IS_MARIADB)
      expect(locked.filter((name) => ids.sequence(name).stats().failing).length).toBeLessThanOrEqual(8);
    await holder.commit();
    expect((await waiting).every((id) => id === undefined || id > 1000)).toBe(true);
    expect(proxy.connectedAt.length).toBeLessThanOrEqual(20);
  });
});

onEach(['postgres', 'mysql'], 'with a timeoutMs below the usual wait for a lock', (sandbox, database) => {
  it.for([{}, { procedure: true }])(
    'the server ends its wait first, so that no sessions pile up, with %o',
    async (options, { skip }) => {
      skip(database === 'mysql' && !IS_MARIADB, 'MySQL waits for a lock for at least a second');
      const db = await sandbox();
      await installRoutine(db);
      await db.open().create('held');
      await holdRows(db, ['held']);
      const heard = [];
      const ids = db.open({ timeoutMs: 2000, onError: (error) => heard.push(error.message), ...options });
      await ids
        .sequence('held')
        .lease(1)
        .catch(() => {});
      expect(heard[0]).toContain('locked by another transaction');
    },
  );
});

onEach(['mysql'], "MariaDB's limit on a statement, which ends a short wait for a lock,", (sandbox) => {
  it('does not apply to reading keys', async ({ skip }) => {
    skip(!IS_MARIADB, 'MySQL has no such limit');
    const db = await sandbox();
    const [view, limit] = [`${db.table}_keys`, `${db.table}_limit`];
    await db.sql(`CREATE FUNCTION ${limit}() RETURNS INT NO SQL RETURN @@max_statement_time * 1000`);
    await db.sql(`CREATE VIEW ${view} AS SELECT ${limit}() AS id`);
    onTestFinished(() => Promise.all([db.sql(`DROP VIEW ${view}`), db.sql(`DROP FUNCTION ${limit}`)]));
    const ids = db.open({ timeoutMs: 2400 });
    await ids.create('s');
    expect((await ids.keyColumn(`${view}.id`)).largest).toBe(0n);
  });
});

onEach(['postgres', 'pgbouncer', 'sqlite'], 'new sequences that keep coming', (sandbox) => {
  it('are made and reserved in one step, each by its own options, and leave an old row as it is', async () => {
    const db = await sandbox();
    const ids = db.open({ timeoutMs: 60_000 });
    await ids.create('later 5', { start: 9000 });
    await Promise.all(names(50).map((name) => ids.sequence(name).next()));
    const before = ids.stats().requests;
    const firsts = await Promise.all(
      names(50, 'later').map((name, index) => ids.sequence(name, { start: index * 10, max: 10_000 }).next()),
    );
    expect(firsts).toEqual(range(0, 49).map((index) => (index === 4 ? 9000 : index * 10)));
    // The first goes alone, and may take three.
    expect(ids.stats().requests - before).toBeLessThanOrEqual(52);
    expect((await ids.describe('later 9')).max).toBe(10_000n);
  });

  it.each([
    ['in place', (store, own) => Object.defineProperties(store, Object.getOwnPropertyDescriptors(own))],
    ['in a copy', (store, own) => ({ ...store, ...methodsOf(store), ...own })],
  ])('all pass through a create() that is replaced %s', async (_, wrap) => {
    const store = (await sandbox()).store();
    const { create, createMany } = methodsOf(store);
    const definitionOf = (name) => ({ start: name.endsWith('0') ? 5000n : 1n });
    const redefined = ({ name }) => ({ name, request: definitionOf(name) });
    const own = {
      create: (name, _, attempt) => create(name, definitionOf(name), attempt),
      createMany: (members, attempt) => createMany(members.map(redefined), attempt),
    };
    const ids = allocator({ store: wrap(store, own) });
    for (const all of [names(20), names(20, 'later')]) {
      const firsts = await Promise.all(all.map((name) => ids.sequence(name).next()));
      expect(firsts).toEqual(all.map((name) => Number(definitionOf(name).start)));
    }
  });

  it('are missing to a reserve() that is replaced, so that it can make them itself', async () => {
    const store = (await sandbox()).store();
    const { reserve, create } = methodsOf(store);
    const ids = allocator({ store });
    await Promise.all(names(20).map((name) => ids.sequence(name).next()));
    store.reserve = async (name, request, attempt) => {
      const frame = await reserve(name, request, attempt).catch(() => undefined);
      if (!frame) await create(name, { start: 5000n }, attempt);
      return frame ?? reserve(name, request, attempt);
    };
    expect(await ids.sequence('later').next()).toBe(5000);
  });

  it('make no row again that they have drawn on, nor one that they may not make', async () => {
    const db = await sandbox();
    const store = db.store();
    const [ids, reader] = [true, false].map((create) =>
      db.open({ url: undefined, table: undefined, store, create, prefetch: false }),
    );
    await Promise.all(names(10).map((name) => ids.sequence(name).take(50)));
    await db.knex(db.table).delete();
    const errors = await Promise.all(
      [ids, reader].flatMap((one) => names(10).map((name) => failureOf(one.sequence(name).next()))),
    );
    expect(errors.map(({ code }) => code)).toEqual([...Array(10).fill('REWOUND'), ...Array(10).fill('NOT_FOUND')]);
    expect(await ids.list()).toEqual([]);
  });
});

onEach(['postgres'], 'a call of several steps', (sandbox) => {
  const JUNE = { date: '2026-06-01' };

  /** A limit for each step would let it succeed: the second lock ends well within `timeoutMs` of the first. */
  it.each([
    ['next', (series) => series.next(JUNE)],
    ['take', (series) => series.take(2, JUNE)],
    ['continueAfter', (series) => series.continueAfter('INV-2026-500')],
  ])('has one deadline: %s() of a series', async (_, call) => {
    const db = await withSeries(sandbox);
    await db.open().series('invoice', INVOICE).next(JUNE);
    const [counter, definitions] = [
      await holdRows(db, ['invoice|2026|'], `${db.table}_series_counters`),
      await db.knex.transaction(),
    ];
    await definitions.raw(`LOCK TABLE ${db.table}_series`);
    const failure = failureOf(call(db.open({ timeoutMs: 2000 }).series('invoice')));
    await sleep(1500).then(() => definitions.rollback());
    await sleep(1200).then(() => counter.rollback());
    expect(await failure).toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringMatching(/series "invoice" within 2000 ms/),
    });
  });

  it('ends on its signal, and leaves the others that wait for the same definition', async () => {
    const db = await withSeries(sandbox);
    await db.open().createSeries('invoice', INVOICE);
    await db.open().createSeries('gapless', { format: '{n}', gapless: true });
    const [holder, tx] = [await db.knex.transaction(), await db.knex.transaction()];
    await holder.raw(`LOCK TABLE ${db.table}_series, ${db.table}_series_counters`);
    const ids = db.open({ timeoutMs: 60_000 });
    const [series, controller] = [ids.series('invoice'), new AbortController()];
    const { signal } = controller;
    const aborted = Promise.allSettled([
      series.next({ ...JUNE, signal }),
      series.take(2, { ...JUNE, signal }),
      series.peek({ signal }),
      series.ready({ signal }),
      series.continueAfter('INV-2026-500', { signal }),
      series.redefine({ frameSize: 5 }, { signal }),
      series.counters({ signal }),
      series.audit({ from: db.from, signal }),
      ids.series('gapless').next({ tx, signal }),
    ]);
    const patient = series.next(JUNE);
    await eventually(() => ids.stats().running > 0);
    expect(ids.forget('invoice')).toBe(false);
    controller.abort('enough');
    expect((await aborted).map(({ reason }) => reason)).toEqual(Array(9).fill('enough'));
    await holder.rollback();
    expect([await patient, await ids.series('gapless').next({ tx })]).toEqual(['INV-2026-001', '1']);
    await tx.rollback();
  });
});
