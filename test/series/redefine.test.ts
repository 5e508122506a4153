import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { memoryStore } from '../../src/index.js';
import { allocator, onEach } from '../support/databases.js';
import { eventually } from '../support/system.js';
import { useVirtualTime } from '../support/virtual-time.js';
import { accountOn, GAPLESS, INVOICE, ROLLBACK, refusal, unlessRolledBack, upTo, withSeries } from './support.js';

const JUNE = { date: '2026-06-01' };
const WIDER = { ...INVOICE, format: 'INV-{YYYY}-{n:4}' };
const MISTYPED = { format: '{FY}/{n}', reset: 'year', timeZone: 'UTC', yearStarts: '01-04' };

function processes(options = {}) {
  const store = memoryStore();
  return () => allocator({ store, ...options });
}

describe('redefine()', () => {
  it.each([
    ['has drawn', (series) => series.next(JUNE)],
    ['has just started', () => {}],
  ])('keeps the stored options, in a process with old ones that %s', async (_, earlier) => {
    const open = processes();
    const [old, other] = [open().series('t', INVOICE), open().series('t', INVOICE)];
    await earlier(old);
    await other.next(JUNE);
    await other.redefine({ format: WIDER.format, timeZone: 'UTC' });
    await old.redefine({ frameSize: 5 });
    expect(await open().describeSeries('t')).toMatchObject({ format: WIDER.format, timeZone: 'UTC', frameSize: 5 });
    expect(await old.next(JUNE)).toMatch(/^INV-2026-000\d$/);
  });

  it('stores the options of a process that brings new ones', async () => {
    const open = processes();
    await open().series('t', INVOICE).next(JUNE);
    await open().series('t', WIDER).redefine({ frameSize: 5 });
    expect(await open().describeSeries('t')).toMatchObject({ ...WIDER, frameSize: 5 });
  });

  it.each([
    [{ format: 'T{n:2}' }, /Widen/],
    [{ max: 120 }, /Raise max\./],
    [{ maxLength: 3 }, /Raise maxLength/],
  ])('refuses %j, which would leave a counter no room', async (changes, cure) => {
    const series = processes()().series('t', { format: 'T{n}' });
    await series.take(120);
    await expect(series.redefine(changes)).rejects.toEqual(refusal(new RegExp(`has come to "T121".*${cure.source}`)));
    expect(await series.next()).toBe('T121');
  });

  it('refuses a second authorised range, since the counter would run between the two', async () => {
    const series = processes()().series('t', { format: 'B{n:3}', start: 101, max: 102 });
    await series.take(2);
    await expect(series.redefine({ start: 501, max: 510 })).rejects.toEqual(refusal(/"B103".*series of its own/));
    await series.redefine({ start: 103, max: 110 });
    expect(await series.next()).toBe('B103');
  });

  it('warns of a frame that would take all that is left', async () => {
    const heard = [];
    const series = processes({ onError: ({ message }) => heard.push(message) })().series('t', { format: 'T{n:2}' });
    await series.next();
    for (const frameSize of [10, 100]) await series.redefine({ frameSize });
    await eventually(() => heard[0]);
    expect(heard).toEqual([expect.stringContaining('frame of 100')]);
  });
});

describe('a series that another process has changed', () => {
  it.each([
    ['the new options', WIDER],
    ['none', undefined],
  ])('can be opened again with %s, before or after a refusal', async (_, options) => {
    const pass = useVirtualTime();
    const open = processes();
    const workers = [open(), open()];
    for (const ids of workers) await ids.series('t', INVOICE).next(JUNE);
    await open().series('t').redefine(WIDER);
    await pass(1050);
    await expect(workers[0].series('t', INVOICE).next(JUNE)).rejects.toEqual(refusal(/stored with/));
    const drawn = [];
    for (const ids of workers) drawn.push(await ids.series('t', options).next(JUNE), await ids.series('t').next(JUNE));
    expect(drawn).toEqual([3, 4, 5, 6].map((n) => `INV-2026-000${n}`));
  });

  it('is not put out of use by options that were never in force', async () => {
    const ids = processes()();
    await ids.series('t', INVOICE).next(JUNE);
    await expect(ids.series('t', WIDER).next(JUNE)).rejects.toEqual(refusal(/stored with/));
    expect(await ids.series('t').next(JUNE)).toBe('INV-2026-002');
  });
});

onEach(['sqlite', 'postgres', 'mysql'], 'a series', (sandbox, name) => {
  it('follows a change that its old definition would refuse the call for', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('t');
    await db.open().createSeries('t', { format: 'A{n}' });
    await series.next();
    await db.open().series('t').redefine({ format: 'B{scope}-{n}', gapless: true });
    expect(await db.knex.transaction((tx) => series.next({ tx, scope: 'x' }))).toBe('Bx-1');
    await db.open().series('t').redefine({ format: 'C{n}', gapless: false });
    expect(await series.next()).toBe('C2');
  });

  it('can be corrected and deleted until it has issued a number', async () => {
    const db = await withSeries(sandbox);
    const [admin, worker] = [db.open(), db.open()];
    await admin.createSeries('t', { ...MISTYPED, gapless: true });
    const series = worker.series('t');
    const draw = (tx) => series.next({ tx, date: '2026-02-01' });
    const tryOut = () => unlessRolledBack(db.knex.transaction((tx) => draw(tx).then(() => Promise.reject(ROLLBACK))));
    await tryOut();
    await admin.series('t').redefine({ yearStarts: '04-01' });
    await tryOut();
    expect([await admin.deleteSeries('t'), await admin.deleteSeries('t'), await admin.listSeries()]).toEqual([
      true,
      false,
      [],
    ]);
    await expect(db.knex.transaction(draw)).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await admin.createSeries('t', { ...MISTYPED, yearStarts: '04-01', gapless: true, start: 50 });
    expect(await db.knex.transaction(draw)).toBe('2025-26/50');
    await expect(admin.deleteSeries('t')).rejects.toEqual(refusal(/has issued numbers/));
    await expect(admin.series('t').redefine({ yearStarts: '01-04' })).rejects.toEqual(refusal(/numbers again/));
  });

  it('is not drawn on by its old definition once it is deleted and defined anew', async () => {
    const db = await withSeries(sandbox);
    const [admin, stale] = [db.open(), db.open().series('t')];
    await admin.createSeries('t', { format: 'A{n}', gapless: true });
    await stale.ready();
    await admin.deleteSeries('t');
    await admin.series('t', { format: 'B{n}', gapless: true }).next({ key: 1 });
    expect(await db.knex.transaction((tx) => stale.next({ tx }))).toBe('B2');
  });

  it('is not drawn on by its old definition where a new one has the same revision', async () => {
    const db = await withSeries(sandbox);
    const [never, yearly] = ['never', 'year'].map((reset) => ({ ...INVOICE, reset, gapless: true }));
    const stale = db.open().series('t', never);
    await stale.ready();
    await db.open().deleteSeries('t');
    await db.open().createSeries('t', yearly);
    // As an older release defines it, or an account that cannot read the counters.
    await db.sql(`UPDATE ${db.table}_series SET revision = 1`);
    await expect(db.knex.transaction((tx) => stale.next({ tx }))).rejects.toEqual(refusal(/stored with reset "year"/));
  });

  it.each([
    ['continueAfter', (series, _, tx) => series.continueAfter('INV-2026-711', { tx })],
    ['continueFrom', (series, from, tx) => series.continueFrom({ from, tx })],
  ])('has issued what %s found below its start', async (_, takeOver) => {
    const db = await withSeries(sandbox);
    await db.file(['INV-2026-711']);
    const [apart, inside] = ['t', 'u'].map((name) => db.open().series(name, { ...INVOICE, start: 712, gapless: true }));
    await takeOver(apart, db.from);
    await db.knex.transaction((tx) => takeOver(inside, db.from, tx));
    for (const series of [apart, inside]) {
      await expect(series.redefine({ reset: 'never' })).rejects.toEqual(refusal(/numbers again/));
      await series.redefine({ start: 1 });
      expect(await series.next({ ...JUNE, key: 1 })).toBe('INV-2026-712');
    }
  });

  it('misses no number where its first draw was rolled back after a change of start', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('t', GAPLESS);
    await series.ready();
    await series.redefine({ start: 1000 });
    const tryOut = (tx) => series.next({ tx, scope: 'a' }).then(() => Promise.reject(ROLLBACK));
    await unlessRolledBack(db.knex.transaction(tryOut));
    const verdicts = [(await series.audit({ from: db.from })).ok];
    await series.redefine({ start: 2000 });
    expect([...verdicts, (await series.audit({ from: db.from })).ok]).toEqual([true, true]);
  });

  if (name !== 'sqlite')
    it('is changed by an account that has a right to the definitions alone', async () => {
      const [db, heard] = [await withSeries(sandbox), []];
      await db.open().createSeries('t', INVOICE);
      const url = await accountOn(db, 'SELECT, INSERT, UPDATE', ['_series']);
      const series = db.open({ url, onError: ({ message }) => heard.push(message) }).series('t');
      await series.redefine({ format: WIDER.format });
      await expect(series.redefine({ reset: 'never' })).rejects.toEqual(refusal(/numbers again/));
      expect([await db.open().series('t').next(JUNE), heard]).toEqual([
        'INV-2026-0001',
        [expect.stringContaining('not checked')],
      ]);
    });

  if (name !== 'sqlite')
    it('is not made gapless by an account that may not raise a counter to its mark', async () => {
      const [db, witness] = [await withSeries(sandbox), memoryStore()];
      await db.open({ witness }).series('t', { format: '{n}' }).take(6);
      await db.knex(`${db.table}_series_counters`).update({ next_value: 4 });
      const url = await accountOn(db, 'SELECT, INSERT, UPDATE', ['_series']);
      await db.sql(`GRANT SELECT ON ${db.table}_series_counters TO ${new URL(url).username}`);
      await expect(db.open({ url, witness }).series('t').redefine({ gapless: true })).rejects.toThrow(/below its mark/);
      expect((await db.open().describeSeries('t')).gapless).toBe(false);
    });

  if (name !== 'sqlite')
    it('refuses a draw in a transaction while it is corrected, since each would wait for the other', async () => {
      const db = await withSeries(sandbox);
      const series = db.open().series('t');
      await db.open().createSeries('t', { ...MISTYPED, gapless: true });
      await series.ready();
      const correcting = db.open().series('t').redefine({ yearStarts: '04-01' });
      await eventually(async () => (await db.knex(`${db.table}_series`).first()).revision === 2);
      await sleep(100);
      const draw = () =>
        db.knex.transaction((tx) => series.next({ tx, ...JUNE }), { isolationLevel: 'repeatable read' });
      await expect(draw()).rejects.toEqual(refusal(/^Series "t" is being corrected/, 'UNAVAILABLE'));
      await correcting;
      expect(await draw()).toBe('2026-27/1');
    });

  if (name === 'postgres')
    it('stays if its first number waits in a two-phase commit', async () => {
      const db = await withSeries(sandbox);
      const series = db.open().series('t', GAPLESS);
      await series.ready();
      await db.knex.transaction(async (tx) => {
        await series.next({ tx, scope: 'a' });
        await tx.raw(`PREPARE TRANSACTION '${db.table}'`);
      });
      const committed = sleep(1500).then(() => db.sql(`COMMIT PREPARED '${db.table}'`));
      const [deleted] = await Promise.allSettled([db.open().deleteSeries('t'), committed]);
      expect(deleted.reason).toEqual(refusal(/has issued numbers/));
    });

  if (name !== 'sqlite')
    it('stays if its first number is drawn but not yet committed', async () => {
      const db = await withSeries(sandbox);
      const series = db.open().series('t', GAPLESS);
      await series.ready();
      const tx = await db.knex.transaction();
      await series.next({ tx, scope: 'a' });
      const committed = sleep(1500).then(() => tx.commit());
      await expect(db.open().deleteSeries('t')).rejects.toEqual(refusal(/has issued numbers/));
      await committed;
      expect(await series.next({ scope: 'a', key: 1 })).toBe('a-2');
    });

  it('refuses an abbreviation as a new time zone, and goes on with a stored one', async () => {
    const db = await withSeries(sandbox);
    const [ids, options] = [db.open(), { ...INVOICE, timeZone: 'BST' }];
    const refused = refusal(/abbreviation.*Europe\/London/);
    await expect(db.open().series('t', options).next()).rejects.toEqual(refused);
    await expect(ids.createSeries('t', options)).rejects.toEqual(refused);
    expect(await ids.createSeries('u', { ...INVOICE, timeZone: 'CET' })).toBe(true);
    await ids.createSeries('t', INVOICE);
    await expect(ids.series('t').redefine({ timeZone: 'BST' })).rejects.toEqual(refused);
    await db.sql(`UPDATE ${db.table}_series SET definitions = replace(definitions, 'Europe/Berlin', 'BST')`);
    const stored = db.open().series('t', options);
    await stored.redefine({ frameSize: 2 });
    expect(await stored.next({ date: '2026-12-31T18:00:00Z' })).toBe('INV-2027-001');
  });
});

onEach(['sqlite'], 'a series', (sandbox) => {
  it('that was left withdrawn is put back by a change of nothing', async () => {
    const db = await withSeries(sandbox);
    await db.open().createSeries('t', { format: '{n}' });
    await db.sql(`UPDATE ${db.table}_series SET definitions = '[{"withdrawn":1},' || substr(definitions, 2)`);
    const series = db.open({ timeoutMs: 300 }).series('t');
    await expect(series.next()).rejects.toEqual(refusal(/being corrected or deleted.*--change/, 'UNAVAILABLE'));
    await db.open().series('t').redefine();
    expect(await series.next()).toBe('1');
  });

  it('is corrected by several processes at once', async () => {
    const db = await withSeries(sandbox);
    await db.open().createSeries('t', MISTYPED);
    const all = upTo(3).map(() => db.open().series('t', { ...MISTYPED, yearStarts: '04-01' }));
    await Promise.all(all.map((series) => series.redefine()));
    expect(await all[0].next({ date: '2026-02-01' })).toBe('2025-26/1');
  });

  it('goes on above its marks when it is made gapless after a restore', async () => {
    const db = await withSeries(sandbox);
    const [witness, scopes] = [memoryStore(), ['lower', 'gone', 'kept']];
    const series = db.open({ witness }).series('t', { format: '{n}', uniquePer: ['scope'] });
    for (const scope of scopes) await series.take(6, { scope });
    await db.knex(`${db.table}_series_counters`).where({ name: 't||lower' }).update({ next_value: 4 });
    await db.knex(`${db.table}_series_counters`).where({ name: 't||gone' }).delete();
    const restored = db.open({ witness }).series('t');
    await restored.redefine({ gapless: true });
    expect(await Promise.all(scopes.map((scope) => restored.next({ scope, key: 'k' })))).toEqual(['7', '7', '7']);
  });

  it('is not deleted where only the witness knows of its numbers', async () => {
    const db = await withSeries(sandbox);
    const ids = db.open({ witness: memoryStore() });
    await ids.series('t', { format: '{n}' }).next();
    await db.sql(`DELETE FROM ${db.table}_series_counters`);
    await expect(ids.deleteSeries('t')).rejects.toEqual(refusal(/has issued numbers/));
  });

  it.each([
    [{ gapless: true }, { gapless: false }],
    [{ gapless: false }, { gapless: true }],
    [{ frameSize: 20 }, { gapless: true, frameSize: 1 }],
    [{ gapless: true }, { start: 2 }],
    [{ gapless: true }, { start: 1000 }],
    [{ gapless: true, start: 100 }, { start: 1 }],
    [{ gapless: true }, { format: 'X{n:3}', max: 500, maxLength: 4 }],
  ])('with %j is audited as before, after the change %j', async (options, changes) => {
    const db = await withSeries(sandbox);
    const series = db.open().series('t', { format: 'T{n}', ...options });
    await db.file((await series.take(5, { key: options.gapless ? 'k' : undefined })).slice(1, 4));
    const verdict = async () => {
      const { ok, unreadable, counters } = await series.audit({ from: db.from });
      return { ok, unreadable, counters };
    };
    const before = await verdict();
    await series.redefine(changes);
    expect([await verdict(), before.ok]).toEqual([before, !options.gapless]);
  });

  it('that has become gapless has a fault where a later number is missing', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('t', { format: 'T{n}' });
    await db.file((await series.take(3)).slice(1));
    await series.redefine({ gapless: true });
    await db.file([await series.next({ key: 1 })]);
    expect((await series.audit({ from: db.from })).ok).toBe(true);
    await series.next({ key: 2 });
    expect((await series.audit({ from: db.from })).ok).toBe(false);
  });
});
