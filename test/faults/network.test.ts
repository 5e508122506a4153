import { expect, it } from 'vitest';
import { createStore } from '../../src/index.js';
import { allocator, onEach, SERVERS } from '../support/databases.js';
import { ascends, drawInTurn, duplicatesIn, failureOf, fixedFrames, range } from '../support/ids.js';
import { launchScript } from '../support/programs.js';
import { proxied } from '../support/proxied.js';
import { eventually, stopProcess } from '../support/system.js';
import { countingOnInOutage, trustingDoubt } from './unguarded.js';

const FRAMES = fixedFrames(10);
/** A statement's text, or the name that it was prepared under. */
const RESERVATION = /UPDATE|idframe\d/;
const asShipped = (store) => store;
/** The proxy finds a reservation by its text, which these send in the clear. */
const READABLE = ['postgres', 'pgbouncer', 'mysql'];

onEach(READABLE, 'a faulty network', (sandbox) => {
  async function setUp(wrap = asShipped, options = {}) {
    const db = await sandbox();
    const { proxy, url } = await proxied(db.url);
    await db.open().create('s');
    const ours = allocator({ store: wrap(createStore(url, { table: db.table })), ...options }).sequence('s', FRAMES);
    return { db, proxy, url, ours, theirs: db.open().sequence('s', FRAMES) };
  }

  it('carries a reservation in one round trip', async () => {
    const { proxy, ours } = await setUp();
    await ours.lease(10);
    proxy.roundTrips = 0;
    for (const _ of range(1, 20)) await ours.lease(10);
    expect(proxy.roundTrips).toBe(20);
  });

  /** Our commit lands, its answer is lost, and another client reserves before we try again. */
  async function duplicatesAfterLostAnswer(wrap, then) {
    const { proxy, ours, theirs } = await setUp(wrap, { timeoutMs: 5000 });
    const issued = await ours.take(10);
    const lost = proxy.loseAnswerTo(RESERVATION, then);
    proxy.refusing = true;
    const waiting = ours.take(10);
    await lost;
    issued.push(...(await theirs.take(10)));
    proxy.refusing = false;
    issued.push(...(await waiting));
    await eventually(() => proxy.openConnections === 1);
    return { duplicates: duplicatesIn(issued), issued };
  }

  it.each(['cut', 'silence'])('costs a gap and no duplicate when a commit is followed by %s', async (then) => {
    expect((await duplicatesAfterLostAnswer(asShipped, then)).issued).toEqual([...range(1, 10), ...range(21, 40)]);
  });

  it.each(['cut', 'silence'])('control: trusting a commit that is followed by %s gives duplicates', async (then) => {
    expect((await duplicatesAfterLostAnswer(trustingDoubt, then)).duplicates).toBe(10);
  });

  it('replaces a connection that died in silence while idle', async () => {
    const { proxy, ours } = await setUp(asShipped, { timeoutMs: 4000 });
    await ours.take(10);
    proxy.silence();
    expect(await ours.next()).toBe(11);
  });

  it('issues nothing twice when a client is killed in mid-reservation', async () => {
    const { db, proxy, url, theirs } = await setUp();
    const source = `const sequence = idframe.createAllocator(data).sequence('s', { frameSize: 10, maxFrameSize: 10 });
      for (let i = 0; i < 1e5; i++) console.log(await sequence.next());`;
    const { child, output, finished } = launchScript(source, { url, table: db.table });
    await eventually(() => output.stdout);
    await proxy.loseAnswerTo(RESERVATION, 'silence');
    await stopProcess(child, 'SIGKILL');
    const issued = (await finished).stdout.split('\n').slice(0, -1).map(Number);
    expect(await theirs.next()).toBeGreaterThan(issued.at(-1) + 10);
  });

  it('control: a client that uses its frame before the commit, and is killed, leaves duplicates', async () => {
    const { db, theirs } = await setUp();
    const source = `const { databaseOf, openApplicationDb } = await import('./dist/stress/application-db.js');
      const transaction = await (await openApplicationDb(databaseOf(data.url), 1)).transaction();
      await transaction(data.table).increment('next_value', 10);
      console.log((await transaction(data.table).first()).next_value - 10);`;
    const { child, output } = launchScript(source, { url: db.url, table: db.table });
    await eventually(() => output.stdout);
    await stopProcess(child, 'SIGKILL');
    expect(duplicatesIn([Number(output.stdout), await theirs.next()])).toBe(1);
  });

  it('serves its buffer through an outage, then fails, backs off, and resumes by itself', async () => {
    const { proxy, ours, theirs } = await setUp(asShipped, { timeoutMs: 2000, maxWaiters: 5 });
    const issued = [await ours.next()];
    proxy.refusing = true;
    proxy.cut();
    proxy.connectedAt.length = 0;
    issued.push(...(await drawInTurn(ours, 9)));
    const codes = await Promise.all(range(1, 6).map(async () => (await failureOf(ours.next())).code));
    expect(codes).toEqual([...Array(5).fill('UNAVAILABLE'), 'OVERLOADED']);
    expect(proxy.connectedAt.length).toBeGreaterThan(2);
    expect(proxy.connectedAt.length).toBeLessThan(13);

    const others = await theirs.take(10);
    proxy.refusing = false;
    issued.push(...(await drawInTurn(ours, 30)));
    expect([ascends(issued), duplicatesIn([...issued, ...others]), proxy.openConnections]).toEqual([true, 0, 1]);
  });

  it('control: counting on through an outage gives duplicates', async () => {
    const { proxy, ours, theirs } = await setUp(countingOnInOutage);
    await ours.take(10);
    proxy.refusing = true;
    proxy.cut();
    expect(duplicatesIn([...(await ours.take(10)), ...(await theirs.take(10))])).toBe(10);
  });
});

onEach(SERVERS, 'a row that another program holds', (sandbox) => {
  async function holdRow(db) {
    await db.open().create('held');
    const holder = await db.knex.transaction();
    await holder.raw(`UPDATE ${db.table} SET next_value = next_value + 1000 WHERE name = 'held'`);
    return holder;
  }

  it('stops only its own sequence, however many calls wait on it', async () => {
    const db = await sandbox();
    const holder = await holdRow(db);
    const ids = db.open({ timeoutMs: 30_000 });
    const held = ids.sequence('held');
    const waiting = Promise.all(range(1, 50).flatMap(() => [held.next(), held.lease(1).then(({ first }) => first)]));
    expect(await drawInTurn(ids.sequence('free', fixedFrames(1)), 50)).toEqual(range(1, 50));
    await eventually(() => held.stats().failing);
    expect(held.stats()).toMatchObject({
      issued: 0,
      lastError: { message: expect.stringContaining('locked by another transaction') },
    });
    await holder.commit();
    const issued = await waiting;
    expect([Math.min(...issued), duplicatesIn(issued)]).toEqual([1001, 0]);
  });
});

onEach(READABLE, 'control for a held row', (sandbox) => {
  it("reading past the lock gives the holder's IDs again", async () => {
    const db = await sandbox();
    await db.open().create('held');
    const holder = await db.knex.transaction();
    await holder(db.table).increment('next_value', 1000);
    const holdersFirst = (await holder(db.table).first()).next_value - 1000;
    expect(duplicatesIn([holdersFirst, Number(await db.counter('held'))])).toBe(1);
    await holder.rollback();
  });
});
