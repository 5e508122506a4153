import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { DIALECTS } from '../../src/stores/dialects.js';
import { ALL, onEach, SERVERS, uniqueName, withCredentials } from '../support/databases.js';
import { ascends, drawInTurn, duplicatesIn, failureOf, fixedFrames, range } from '../support/ids.js';
import { launchScript } from '../support/programs.js';

onEach(ALL, 'the promise', (sandbox) => {
  it('serves 10,000 simultaneous calls at frame size 10, in order, in a few reservations', async () => {
    const orders = (await sandbox()).open().sequence('orders', fixedFrames(10));
    expect(await Promise.all(range(1, 10_000).map(() => orders.next()))).toEqual(range(1, 10_000));
    expect(orders.stats().reservations).toBeLessThanOrEqual(3);
  });

  it('lets frame sizes 1, 50 and 1,000 share a row', async () => {
    const db = await sandbox();
    const drawn = await Promise.all(
      [1, 50, 1000].map((size) => drawInTurn(db.open().sequence('s', fixedFrames(size)), size * 60)),
    );
    expect(drawn.every(ascends)).toBe(true);
    expect(duplicatesIn(drawn.flat())).toBe(0);
  });

  it('creates its table and row once when eight processes start together', async () => {
    const { url, table } = await sandbox();
    const source = `const ids = idframe.createAllocator({ url: data.url, table: data.table, timeoutMs: 30000 });
      await ids.check();
      await new Promise((resolve) => setTimeout(resolve, data.startAt - Date.now()));
      const sequence = ids.sequence('s', { frameSize: 5, maxFrameSize: 5 });
      for (let i = 0; i < 100; i++) console.log(await sequence.next());`;
    const startAt = Date.now() + 2500;
    const results = await Promise.all(range(1, 8).map(() => launchScript(source, { url, table, startAt }).finished));
    expect(results.map(({ status, stderr }) => [status, stderr])).toEqual(Array(8).fill([0, '']));
    expect(new Set(results.flatMap(({ stdout }) => stdout.trim().split('\n'))).size).toBe(800);
  });

  it('is exact past 2^53 as bigint, and ends there as number', async () => {
    const ids = (await sandbox()).open();
    const start = 2n ** 53n - 2n;
    expect(await ids.sequence('big', { start, type: 'bigint' }).take(4)).toEqual([
      start,
      start + 1n,
      start + 2n,
      start + 3n,
    ]);
    const small = ids.sequence('small', { start });
    expect(await drawInTurn(small, 2)).toEqual([2 ** 53 - 2, 2 ** 53 - 1]);
    expect(await failureOf(small.next())).toMatchObject({
      code: 'EXHAUSTED',
      message: expect.stringContaining("type: 'bigint'"),
    });
  });

  it("obeys the lower of the row's max and the handle's", async () => {
    const db = await sandbox();
    await db.open().create('s', { max: 8, frameSize: 2 });
    const strict = db.open().sequence('s', { max: 3 });
    expect([await strict.take(3), (await failureOf(strict.next())).code]).toEqual([[1, 2, 3], 'EXHAUSTED']);
    const lax = db.open().sequence('s', { max: 100 });
    expect([await lax.take(5), (await failureOf(lax.next())).code]).toEqual([range(4, 8), 'EXHAUSTED']);
  });

  it.each([
    ['deleted', (table) => `DELETE FROM ${table}`],
    ['set back', (table) => `UPDATE ${table} SET next_value = 1`],
    ['dropped with its table', (table) => `DROP TABLE ${table}`],
  ])('refuses a row that is %s while in use', async (_, damage) => {
    const db = await sandbox();
    const orders = db.open().sequence('orders', fixedFrames(10));
    await orders.take(10);
    await db.sql(damage(db.table));
    expect([(await failureOf(orders.next())).code, (await failureOf(orders.next())).code]).toEqual([
      'REWOUND',
      'REWOUND',
    ]);
  });

  it('hands nothing back when it closes, and spends one smallest frame on one ID', async () => {
    const db = await sandbox();
    const firsts = [];
    for (const _ of range(1, 20)) {
      const ids = db.open();
      firsts.push(await ids.sequence('s').next());
      await ids.close();
    }
    expect(firsts).toEqual(range(0, 19).map((index) => 1 + index * 50));
  });

  it('lets a process end without close()', async () => {
    const { url, table } = await sandbox();
    const source = `console.log(await idframe.createAllocator(data).sequence('s').next());
      setTimeout(() => process.exit(9), 10000).unref();`;
    expect(await launchScript(source, { url, table }).finished).toEqual({ status: 0, stdout: '1\n', stderr: '' });
  });

  it('creates nothing with create: false', async () => {
    const db = await sandbox();
    const orders = db.open({ create: false }).sequence('orders');
    expect((await failureOf(orders.next())).code).toBe('NOT_FOUND');
    await db.open().create('other');
    expect(await failureOf(orders.next())).toMatchObject({
      code: 'NOT_FOUND',
      message: expect.stringContaining('"orders"'),
    });
    await db.open().create('orders', { start: 7 });
    expect(await orders.next()).toBe(7);
  });

  it('keeps a table name as text', async () => {
    const db = await sandbox();
    const name = `${uniqueName('Odd')} ${db.dialect === 'oracle' ? '' : '"'}'\`]?; --`;
    const ids = db.open({ table: name });
    expect([await ids.sequence('s').next(), (await ids.list()).length]).toEqual([1, 1]);
    await db.sql(
      `DROP TABLE ${DIALECTS[db.dialect].quote(name).replace('?', ['mysql', 'sqlite'].includes(db.dialect) ? '?' : '\\?')}`,
    );
    expect(await ids.list()).toEqual([]);
  });
});

onEach(SERVERS, 'a server', (sandbox) => {
  it("keeps its frame when the caller's transaction rolls back", async () => {
    const db = await sandbox();
    const ids = db.open();
    await ids.create('s');
    const transaction = await db.knex.transaction();
    const first = await ids.sequence('s').next();
    await transaction.rollback();
    expect([first, await db.open().sequence('s').next()]).toEqual([1, 51]);
  });

  it('refuses a wrong password at once, without printing it', async () => {
    const db = await sandbox();
    const url = withCredentials(db.url, new URL(db.url).username, 'wr0ng-secret');
    const orders = db.open({ url }).sequence('orders');
    const error = await failureOf(orders.next());
    expect(error).toMatchObject({ code: 'UNAUTHORIZED', message: expect.stringContaining('password') });
    expect(orders.stats().failures).toBe(1);
    expect(inspect(error, { depth: 10 })).not.toContain('wr0ng-secret');
  });
});

// PgBouncer keeps a client waiting instead, so there it ends in UNAVAILABLE.
onEach(['postgres', 'mysql'], 'a wrong database name', (sandbox) => {
  it('is refused at once, by name', async () => {
    const db = await sandbox();
    const orders = db.open({ url: Object.assign(new URL(db.url), { pathname: '/shpo' }).href }).sequence('orders');
    expect(await failureOf(orders.next())).toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringContaining('shpo'),
    });
  });
});
