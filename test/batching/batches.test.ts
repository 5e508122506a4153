import { expect, it } from 'vitest';
import { createStore, memoryStore } from '../../src/index.js';
import { ALL, allocator, onEach } from '../support/databases.js';
import { accountWith, installGrants, installRoutine } from '../support/dba.js';
import { duplicatesIn, failureOf, fixedFrames, manyAsOne, range } from '../support/ids.js';
import { proxied } from '../support/proxied.js';
import { eventually } from '../support/system.js';

const names = (count) => range(1, count).map((index) => `tenant ${index}`);
const firstIds = (ids, all, options) => Promise.all(all.map((name) => ids.sequence(name, options).next()));

onEach(ALL, 'many sequences at once', (sandbox) => {
  it('are made, read and drawn on, each by its own options', async () => {
    const ids = (await sandbox()).open({ timeoutMs: 60_000 });
    const all = names(150);
    await ids.create(all[7], { start: 7, frameSize: 3 });
    const created = await Promise.all([...all, all[9]].map((name, index) => ids.create(name, { start: index })));
    expect([created[7], created.filter(Boolean).length]).toEqual([false, 149]);
    const firsts = await firstIds(ids, all);
    expect(firsts.toSpliced(9, 1)).toEqual(range(0, 149).toSpliced(9, 1));
    const states = await Promise.all([all[7], all[8], 'none'].map((name) => ids.describe(name)));
    expect(states.map((state) => state?.next)).toEqual([10n, 58n, undefined]);
  });

  it('lose nothing to a neighbour that is missing, exhausted or rewound', async () => {
    const db = await sandbox();
    const ids = db.open({ create: false, prefetch: false });
    const all = names(20);
    await Promise.all(all.map((name, index) => ids.create(name, { max: index === 5 ? 10 : undefined })));
    const draw = (more = []) =>
      Promise.allSettled([...all, ...more].map((name) => ids.sequence(name, fixedFrames(10)).take(10)));
    await draw();
    await db.sql(`UPDATE ${db.table} SET next_value = 3 WHERE name = '${all[9]}'`);
    const outcomes = (await draw(['missing'])).map(({ value, reason }) => reason?.code ?? value[0]);
    expect(outcomes).toEqual(Array(20).fill(11).with(5, 'EXHAUSTED').with(9, 'REWOUND').concat('NOT_FOUND'));
  });
});

onEach(['postgres', 'pgbouncer', 'mysql'], 'batches', (sandbox) => {
  it('carry creations, reservations and claims in a few round trips', async () => {
    const db = await sandbox();
    const [main, witness] = [await proxied(db.url), await proxied(db.url)];
    const options = { url: main.url, witness: witness.url, witnessTable: db.newTable(), timeoutMs: 60_000 };
    expect(await firstIds(db.open(options), names(2000))).toEqual(Array(2000).fill(1));
    expect(Math.max(main.proxy.roundTrips, witness.proxy.roundTrips)).toBeLessThan(150);
    await db.sql(`UPDATE ${db.table} SET next_value = 1`);
    expect(await firstIds(db.open(options), names(2000))).toEqual(Array(2000).fill(51));
  });

  it('serve all but the rows that are locked, and those once they are free', async () => {
    const db = await sandbox();
    const all = names(500);
    await firstIds(db.open(), all);
    const holder = await db.knex.transaction();
    const held = all.filter((_, index) => index % 40 === 3);
    for (const name of held) await holder(db.table).where({ name }).increment('next_value', 1000);
    const ids = db.open({ timeoutMs: 60_000 });
    const served = [];
    const calls = all.map((name) =>
      ids
        .sequence(name)
        .next()
        .then((id) => served.push(id)),
    );
    await eventually(() => served.length === 500 - held.length);
    await eventually(() => ids.sequence(held[0]).stats().failing);
    expect(await ids.sequence('later').next()).toBe(1);
    await holder.commit();
    await Promise.all(calls);
    expect(served).toEqual([...Array(500 - held.length).fill(51), ...held.map(() => 1051)]);
  });

  it('make all rows but one that another transaction is inserting', async () => {
    const db = await sandbox();
    await db.open().create('first');
    const holder = await db.knex.transaction();
    await holder(db.table).insert({ name: 'tenant 150', next_value: 900 });
    const { proxy, url } = await proxied(db.url);
    const [ids, served] = [db.open({ url, timeoutMs: 60_000 }), []];
    const calls = names(300).map(async (name) => served.push(await ids.sequence(name).next()));
    await eventually(() => served.length === 299);
    expect(proxy.roundTrips).toBeLessThan(299);
    await holder.commit();
    await Promise.all(calls);
    expect(served).toEqual([...Array(299).fill(1), 900]);
  });

  it('are discarded whole when their answer is lost', async () => {
    const db = await sandbox();
    const { proxy, url } = await proxied(db.url);
    const [ours, theirs] = [manyAsOne(db.open({ url })), manyAsOne(db.open())];
    const issued = await ours.take(10);
    const lost = proxy.loseAnswerTo(/SKIP LOCKED/, 'cut');
    const waiting = ours.take(10);
    await lost;
    issued.push(...(await theirs.take(10)), ...(await waiting));
    expect([issued.length, duplicatesIn(issued), await db.counter('many-10')]).toEqual([300, 0, 41n]);
  });

  it('of different processes never deadlock, in whatever order they name their rows', async () => {
    const db = await sandbox();
    await db.open().create('first');
    const deadlocks = async () =>
      db.dialect === 'mysql'
        ? (await db.sql("SHOW GLOBAL STATUS LIKE 'Innodb_deadlocks'"))[0][0]?.Value
        : (await db.sql('SELECT deadlocks FROM pg_stat_database WHERE datname = current_database()')).rows[0].deadlocks;
    const [before, failures, issued] = [await deadlocks(), [], []];
    const clients = range(1, 4).map(() =>
      db.open({ timeoutMs: 60_000, onError: (error) => failures.push(error.message) }),
    );
    for (const round of range(1, 5)) {
      const all = names(200).map((name) => `${name} of round ${round}`);
      const draw = async (ids, name) => issued.push(`${name}:${(await ids.sequence(name).lease(1)).first}`);
      await Promise.all(
        clients.flatMap((ids, index) => (index % 2 ? all.toReversed() : all).map((name) => draw(ids, name))),
      );
    }
    expect([issued.length, duplicatesIn(issued), failures, await deadlocks()]).toEqual([4000, 0, [], before]);
  });

  it('need no more than the released grants, and leave the routine its single calls', async () => {
    const db = await sandbox();
    await installRoutine(db);
    await installGrants(db);
    await firstIds(db.open(), names(30));
    const { proxy, url } = await proxied(await accountWith(db, 'idframe_writer'));
    expect(await firstIds(db.open({ url, create: false }), names(30))).toEqual(Array(30).fill(51));
    expect(proxy.roundTrips).toBeLessThan(30);
    const caller = db.open({ url: await accountWith(db, 'idframe_caller'), procedure: true });
    expect(await firstIds(caller, names(30))).toEqual(Array(30).fill(101));
  });
});

onEach(['postgres'], 'batches', (sandbox) => {
  it("go round no reserve() that a program has put in place of the store's", async () => {
    const db = await sandbox();
    const store = createStore(db.url, { table: db.table });
    const [reserve, seen] = [store.reserve.bind(store), new Set()];
    store.reserve = (name, ...rest) => reserve(name, ...rest).finally(() => seen.add(name));
    await firstIds(allocator({ store }), names(40));
    expect(seen.size).toBe(40);
  });

  it("give no sequence another's frame when a store leaves an answer out", async () => {
    const store = (await sandbox()).store();
    const reserveMany = async (...args) => (await store.reserveMany(...args)).slice(1);
    const methods = ['reserve', 'create', 'advance', 'read', 'list', 'close'].map((name) => [
      name,
      store[name].bind(store),
    ]);
    const ids = allocator({ store: { ...Object.fromEntries(methods), reserveMany } });
    const starts = names(30).map((_, index) => (index + 1) * 1000);
    for (const start of starts) await ids.create(`s${start}`, { start });
    const firsts = await Promise.all(starts.map((start) => ids.sequence(`s${start}`).next()));
    expect(firsts.map((id) => id - (id % 1000))).toEqual(starts);
  });

  it('make no row while a restore has yet to add the key, and lower neither of two rows', async () => {
    const db = await sandbox();
    await db.sql(`CREATE TABLE ${db.table} (name text, next_value bigint, frame_size integer, max_value bigint)`);
    const outcomes = async (timeoutMs) => {
      const ids = db.open({ timeoutMs });
      const results = await Promise.allSettled(names(4).map((name) => ids.sequence(name).next()));
      return results.map(({ value, reason }) => value ?? /no key|has 2 rows/.exec(reason.message)?.[0]);
    };
    expect(await outcomes(3000)).toEqual(Array(4).fill('no key'));
    const rows = [...names(4).map((name) => `('${name}', 700, 50)`), "('tenant 1', 1, 50), ('tenant 3', 1, 50)"];
    await db.sql(`INSERT INTO ${db.table} VALUES ${rows}`);
    expect(await outcomes(10_000)).toEqual(['has 2 rows', 700, 'has 2 rows', 700]);
    expect(await db.knex(db.table).where('next_value', '>=', 700)).toHaveLength(4);
    expect((await db.open().inspect()).filter(({ level }) => level === 'danger')).not.toEqual([]);
  });

  it('leave to itself a row that a constraint refuses', async () => {
    const db = await sandbox();
    await firstIds(db.open(), names(10));
    await db.sql(`ALTER TABLE ${db.table} ADD CHECK (name <> 'tenant 5' OR next_value < 60)`);
    const ids = db.open();
    const results = await Promise.allSettled(names(10).map((name) => ids.sequence(name).next()));
    expect(results.map(({ value, reason }) => value ?? reason.code)).toEqual(
      Array(10).fill(51).with(4, 'INVALID_ARGUMENT'),
    );
  });

  it.each([
    ['a row that exists', 4],
    ['a new table', 8],
  ])("bring a new allocator's first ID from %s in %i round trips, besides the password's", async (from, trips) => {
    const db = await sandbox();
    if (from === 'a row that exists') await db.open().create('s');
    const { proxy, url } = await proxied(db.url);
    await db.open({ url }).sequence('s').next();
    const SCRAM = 2;
    expect(proxy.roundTrips - SCRAM).toBe(trips);
  });
});

it('forget() drops a handle and its buffer, but no refusal and no waiting call', async () => {
  const store = memoryStore();
  const ids = allocator({ store });
  const old = ids.sequence('s');
  const waiting = old.next();
  expect([ids.forget('s'), await waiting, ids.forget('s'), old.tryNext()]).toEqual([false, 1, true, undefined]);
  expect(await failureOf(old.next())).toMatchObject({ code: 'CLOSED', message: expect.stringContaining('forgotten') });
  expect(await ids.sequence('s', fixedFrames(1)).next()).toBe(51);

  const { reserve } = store;
  store.reserve = async () => ({ first: 1n, last: 1n });
  await failureOf(ids.sequence('s').next());
  store.reserve = reserve;
  expect([ids.forget('s'), (await failureOf(ids.sequence('s').next())).code]).toEqual([true, 'REWOUND']);
  ids.sequence('s').reset();
  expect(await ids.sequence('s').next()).toBe(52);
});

onEach(['mysql'], 'a batch that is refused with error 1105, as by Vitess,', (sandbox) => {
  it('goes row by row', async () => {
    const db = await sandbox();
    const admin = db.open();
    await Promise.all(names(20).map((name) => admin.create(name)));
    // Only a batch sets this variable.
    await db.sql(`CREATE TRIGGER ${db.table}_t BEFORE UPDATE ON ${db.table} FOR EACH ROW
      IF @idframe_asked IS NOT NULL THEN
        SET @idframe_asked = NULL; SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = 1105, MESSAGE_TEXT = 'unsupported';
      END IF`);
    const errors = [];
    const ids = db.open({ onError: (error) => errors.push(error.message) });
    expect([await firstIds(ids, names(20)), errors]).toEqual([Array(20).fill(1), []]);
  });
});
