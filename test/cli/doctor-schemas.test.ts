import { expect, it, onTestFinished } from 'vitest';
import { newDatabase, runAt } from '../orm/compare/world.js';
import { allocator, onEach } from '../support/databases.js';
import { idframeJson, runNamedCommand } from '../support/programs.js';

onEach(['postgres'], 'doctor, on rows of one name in several schemas', () => {
  async function setUp(tables, rows) {
    const { url, drop } = await newDatabase('postgres');
    onTestFinished(drop);
    await runAt(
      url,
      'CREATE SCHEMA a',
      'CREATE SCHEMA b',
      ...tables.map((table) => `CREATE TABLE ${table} (id bigint)`),
    );
    for (const [schema, options] of Object.entries(rows))
      await allocator({ url, table: `${schema}.idframe_sequences` }).create('orders', options);
    async function doctor(...args) {
      const { status, findings } = await idframeJson(['doctor', '--url', url, ...args]);
      return { status, findings: findings.filter(({ check }) => check === 'schemas') };
    }
    return { url, doctor };
  }

  const regions = { public: { max: 999 }, a: { start: 1000 } };
  it.each([
    ['the only such table', ['a.orders'], { public: {}, a: {} }, [], 'danger'],
    ['the table that the path finds', ['public.orders', 'b.orders'], { public: {}, a: {} }, [], 'danger'],
    ['the column that is named', ['a.sales'], { public: {}, a: {} }, ['--from', 'orders=a.sales.id'], 'danger'],
    ['no table that is known', ['a.sales'], { public: {}, a: {} }, [], 'unknown'],
    ['a column, from a schema where the row is missing', ['a.orders'], { a: {} }, ['--from', 'a.orders.id'], 'warning'],
    [
      "another application's table",
      ['a.orders'],
      { a: {}, b: {} },
      ['--from', 'orders=a.orders.id', '--table', 'a.idframe_sequences'],
      'warning',
    ],
    ['either of two tables', ['a.orders', 'b.orders'], { public: {}, a: {} }, [], 'unknown'],
    ['a table each', ['public.orders', 'a.orders', 'b.orders'], { public: {}, a: {}, b: {} }, [], undefined],
    ['one table, in ranges of their own', ['a.orders'], regions, [], undefined],
  ])('judges those that can feed %s', async (_, tables, rows, args, level) => {
    const { status, findings } = await (await setUp(tables, rows)).doctor(...args);
    expect([status, findings.map((finding) => finding.level)]).toEqual([
      Number(level === 'danger'),
      level ? [level] : [],
    ]);
  });

  it('names the row in another schema before it advises making one', async () => {
    const { url, doctor } = await setUp(['a.orders'], { a: { start: 200 } });
    await runAt(url, 'INSERT INTO a.orders VALUES (70)');
    const { findings } = await idframeJson(['doctor', '--url', url, '--from', 'a.orders.id']);
    const [, table] = /^If it draws on (\S+), give doctor that/.exec(
      findings.find(({ level }) => level === 'danger').cure,
    );
    expect(await doctor('--from', 'a.orders.id', '--table', table)).toEqual({ status: 0, findings: [] });
  });

  it('names a cure that works', async () => {
    const { url, doctor } = await setUp(['a.orders'], { public: { start: 900 }, a: { start: 200 } });
    const [{ cure }] = (await doctor()).findings;
    const [, table] = /give them the table (\S+),/.exec(cure);
    await runAt(url, 'DELETE FROM public.idframe_sequences');
    await runNamedCommand(cure, 'run: ', url);
    expect(await doctor('--table', table)).toEqual({ status: 0, findings: [] });
    expect(await allocator({ url, table }).sequence('orders').next()).toBe(900);
  });
});

onEach(['mysql'], 'doctor', (sandbox) => {
  it('warns of a row in another database that can feed the same table', async () => {
    const [db, other] = [await sandbox(), await newDatabase('mysql')];
    onTestFinished(other.drop);
    const orders = db.newTable();
    await db.sql(`CREATE TABLE ${orders} (id bigint)`);
    for (const url of [db.url, other.url]) await db.open({ url }).create(orders);
    const { status, findings } = await idframeJson(['doctor', ...db.flags]);
    expect([status, findings.filter(({ check }) => check === 'schemas')]).toMatchObject([0, [{ level: 'warning' }]]);
  });
});
