import { expect, it } from 'vitest';
import { onEach, SERVERS, sandboxAt } from '../support/databases.js';
import { accountWith, installGrants, installRoutine } from '../support/dba.js';
import { drawInTurn, duplicatesIn, failureOf, fixedFrames, range } from '../support/ids.js';
import { idframeJson } from '../support/programs.js';

onEach(SERVERS, 'procedure: true', (sandbox) => {
  it('shares a row with allocators that use the table', async () => {
    const db = await sandbox();
    await installRoutine(db);
    await db.open().create('s');
    const draw = (procedure, size) => drawInTurn(db.open({ procedure }).sequence('s', fixedFrames(size)), 200);
    expect(duplicatesIn((await Promise.all([draw(true, 1), draw(true, 7), draw(false, 3)])).flat())).toBe(0);
  });

  it("takes the row's frame size, and is exact up to the last 64-bit ID", async () => {
    const db = await sandbox();
    await installRoutine(db);
    const start = 2n ** 63n - 11n;
    await db.open().create('s', { start, frameSize: 7 });
    const sequence = db.open({ procedure: true }).sequence('s', { type: 'bigint' });
    expect([await sequence.next(), await db.counter('s')]).toEqual([start, start + 7n]);
    expect((await sequence.take(9)).at(-1)).toBe(2n ** 63n - 2n);
    expect((await failureOf(sequence.next())).code).toBe('EXHAUSTED');
  });

  it('stops at max, and refuses a row that vanished', async () => {
    const db = await sandbox();
    await installRoutine(db);
    const sequence = db.open({ procedure: true }).sequence('s', { frameSize: 5 });
    await db.open().create('s', { max: 3 });
    expect([await sequence.take(3), (await failureOf(sequence.next())).code]).toEqual([range(1, 3), 'EXHAUSTED']);
    await db.sql(`DELETE FROM ${db.table}`);
    expect((await failureOf(sequence.next())).code).toBe('REWOUND');
  });

  it('says so when the routine is missing', async () => {
    const db = await sandbox();
    await expect(db.open({ procedure: true }).sequence('s').next()).rejects.toThrow(/no such routine.*idframe sql/);
  });
});

onEach(['postgres', 'pgbouncer', 'mysql'], 'the routine, called by another program', (sandbox) => {
  async function setUp() {
    const db = await sandbox();
    const routine = await installRoutine(db);
    await db.open().create('s', { start: 100 });
    const call = async (args, on = db.knex) => {
      const result = await on.raw(`CALL ${routine}(${args})`);
      const { first_id, last_id } = result.rows?.[0] ?? result[0][0][0];
      return [Number(first_id), Number(last_id)];
    };
    return { db, routine, call };
  }

  it('returns the range, and has committed', async () => {
    const { db, call } = await setUp();
    expect([await call("'s', NULL"), await call("'s', 3"), await db.counter('s')]).toEqual([
      [100, 149],
      [150, 152],
      153n,
    ]);
  });

  it('refuses bad sizes and unknown names, and moves nothing', async () => {
    const { db, call } = await setUp();
    for (const size of [0, -5, 2e9]) await expect(call(`'s', ${size}`)).rejects.toThrow(/size must be from 1/);
    for (const name of ['S', 's ', 'x'.repeat(300)]) await expect(call(`'${name}', 1`)).rejects.toThrow(/NOT_FOUND/);
    expect([await db.counter('s'), (await db.open().list()).length]).toEqual([100n, 1]);
  });

  it("refuses to run in a caller's transaction, and never commits that one's work", async () => {
    const { db, call, routine } = await setUp();
    const work = `INSERT INTO ${db.table} (name, next_value) VALUES ('work', 1)`;
    for (const before of ['SELECT 1', work]) {
      const transaction = await db.knex.transaction();
      await transaction.raw(before);
      await expect(call("'s', 1", transaction)).rejects.toThrow(/inside a transaction|invalid transaction termination/);
      await transaction.rollback();
    }
    if (db.dialect === 'postgres') {
      const block = `DO $$ DECLARE a bigint; b bigint; c int; d bigint; BEGIN ${work}; CALL ${routine}('s', 1, a, b, c, d); END $$`;
      await expect(db.sql(block)).rejects.toThrow(/inside a transaction/);
    }
    expect([await db.counter('s'), await db.counter('work')]).toEqual([100n, undefined]);
  });

  it('gives each role what it needs, and no more', async () => {
    const { db } = await setUp();
    await installGrants(db);
    const [caller, writer] = [await accountWith(db, 'idframe_caller'), await accountWith(db, 'idframe_writer')];

    const calling = db.open({ url: caller, procedure: true });
    expect(await calling.sequence('s').next()).toBe(100);
    expect((await failureOf(calling.sequence('typo').next())).code).toBe('NOT_FOUND');
    expect((await failureOf(db.open({ url: caller }).sequence('s').next())).code).toBe('UNAUTHORIZED');

    expect(await db.open({ url: writer, create: false }).sequence('s').next()).toBe(150);
    expect((await failureOf(db.open({ url: writer }).sequence('new').next())).code).toBe('UNAUTHORIZED');
    expect((await failureOf(db.open({ url: writer, procedure: true }).sequence('s').next())).code).toBe('UNAUTHORIZED');
    await expect((await sandboxAt(writer)).sql(`DELETE FROM ${db.table}`)).rejects.toThrow(/denied/);

    const rights = async (url, ...flags) => {
      const { status, findings } = await idframeJson(['doctor', '--url', url, '--table', db.table, ...flags]);
      return [status, ...findings.filter(({ check }) => check === 'rights').map(({ level }) => level)];
    };
    expect(await rights(caller, '--procedure')).toEqual([0, 'ok']);
    expect(await rights(writer)).toEqual([0, 'ok', 'warning']);
    expect(await rights(caller)).toEqual([1, 'danger', 'danger', 'warning']);
  });
});
