import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { newDatabase } from '../orm/compare/world.js';
import { ALL, allocator, onEach, sandboxAt, tempFolder } from '../support/databases.js';
import { drawInTurn, duplicatesIn, failureOf, fixedFrames } from '../support/ids.js';
import { idframe, idframeJson } from '../support/programs.js';
import { freePort } from '../support/system.js';

async function tableWith(db, type, ...keys) {
  const table = db.newTable('orders');
  await db.sql(`CREATE TABLE ${table} (id ${type})`);
  for (const key of keys) await db.sql(`INSERT INTO ${table} VALUES (${key})`);
  return `${table}.id`;
}

onEach(ALL, 'sync', (sandbox) => {
  it('raises the counter above the largest key of several tables, and never lowers it', async () => {
    const db = await sandbox();
    const small = await tableWith(db, db.bigint, 7, 900);
    const large = await tableWith(db, db.bigint, '1152921504606846977');
    const sync = (...args) => idframeJson(['sync', 's', ...args, ...db.flags]);
    await db.open().create('s');
    expect(await sync('--from', small, '--dry-run')).toMatchObject({
      largestKey: '900',
      before: '1',
      after: '901',
      raised: true,
    });
    expect(await db.counter('s')).toBe(1n);
    expect(await sync('--from', large, '--from', small.toUpperCase(), '--margin', '10')).toMatchObject({
      status: 0,
      after: '1152921504606846988',
    });
    expect(await sync('--from', small)).toMatchObject({ raised: false });
    expect(await db.counter('s')).toBe(1152921504606846988n);
  });

  it('makes a missing row above the keys, drops its own buffer, and leaves all alone for an empty table', async () => {
    const db = await sandbox();
    const ids = db.open();
    expect(await ids.sync('s', { from: await tableWith(db, db.bigint) })).toMatchObject({
      raised: false,
      after: undefined,
    });
    await ids.sync('s', { from: await tableWith(db, db.bigint, 99) });
    expect(await ids.sequence('s', { frameSize: 50 }).next()).toBe(100);
    await ids.sync('s', { from: await tableWith(db, db.bigint, 120) });
    expect(await ids.sequence('s').next()).toBe(121);
  });

  it('is safe while others allocate', async () => {
    const db = await sandbox();
    const from = await tableWith(db, db.bigint, 0);
    const ids = db.open();
    await ids.create('s');
    const syncing = async () => {
      for (let margin = 0; margin < 600; margin += 20) await ids.sync('s', { from, margin });
    };
    const draw = () => drawInTurn(db.open().sequence('s', fixedFrames(2)), 200);
    const [first, second] = await Promise.all([draw(), draw(), syncing()]);
    expect(duplicatesIn([...first, ...second])).toBe(0);
  });

  it('names a missing table or column, and refuses keys that are text', async () => {
    const db = await sandbox();
    const texts = await tableWith(db, 'VARCHAR(10)', "'9'", "'10'");
    const refusal = async (from) => (await failureOf(db.open().sync('s', { from }))).message;
    expect(await refusal(texts)).toMatch(/not an integer/);
    expect(await refusal(`${texts}x`)).toMatch(/no column "idx"/);
    expect(await refusal("nope'; --.id")).toMatch(/no table "nope'; --"/);
    expect(await refusal('orders')).toMatch(/TABLE.COLUMN/);
  });
});

onEach(ALL, 'doctor', (sandbox, database) => {
  const problems = ({ findings }) =>
    findings.filter(({ level, check }) => /warning|danger/.test(level) && check !== 'replication');

  it('creates nothing, and passes a sound set-up', async () => {
    // In the shared database, doctor would also find other files' Java tables.
    const { url, drop } = await newDatabase(database);
    onTestFinished(drop);
    const db = await sandboxAt(url);
    expect(problems(await idframeJson(['doctor', ...db.flags]))).toMatchObject([{ level: 'warning', check: 'table' }]);
    await expect(db.sql(`SELECT 1 FROM ${db.table}`)).rejects.toThrow();
    await db.open().create('s', { start: 10 });
    const report = await idframeJson(['doctor', '--from', await tableWith(db, db.bigint, 9), ...db.flags]);
    expect([report.status, problems(report), await db.counter('s')]).toEqual([0, [], 10n]);
    const checks = ['drivers', 'connection', 'rights', 'durability', 'replication', 'headroom', 'keys'];
    expect([...new Set(report.findings.map(({ check }) => check))]).toEqual(checks);
  });

  it('finds a counter behind its data, and one near its end, each with a cure', async () => {
    const db = await sandbox();
    const column = await tableWith(db, db.bigint, 10);
    await db.open().create('behind', { start: 10 });
    await db.open().create('ending', { start: 996, max: 1000 });
    const report = await idframeJson(['doctor', '--from', `behind=${column}`, ...db.flags]);
    expect([report.status, problems(report)]).toMatchObject([
      1,
      [
        { level: 'danger', message: expect.stringContaining('5 IDs left'), cure: expect.stringContaining('max_value') },
        {
          level: 'danger',
          message: expect.stringContaining('behind its data'),
          cure: `Run: idframe sync "behind" --from ${column} --table ${db.table}`,
        },
      ],
    ]);
    expect((await idframe(['doctor', '--from', column, ...db.flags])).stderr).toMatch(/Which sequence feeds/);
  });
});

onEach(['postgres', 'pgbouncer', 'mysql', 'mssql'], 'doctor', (sandbox) => {
  it('finds a key column too narrow for max', async () => {
    const db = await sandbox();
    await db.open().create('s', { max: 2 ** 31 });
    const { status, stdout } = await idframe(['doctor', 's', '--from', await tableWith(db, 'INT'), ...db.flags]);
    expect([status, stdout]).toEqual([
      1,
      expect.stringMatching(/DANGER +keys: .*too narrow: it ends at 2147483647.*\n +Widen it/),
    ]);
  });
});

it('doctor reports a database that is away', async () => {
  const { status, findings } = await idframeJson([
    'doctor',
    '--url',
    `mysql://app:pw@127.0.0.1:${await freePort()}/shop`,
  ]);
  expect([status, findings.at(-1)]).toMatchObject([
    1,
    { level: 'danger', check: 'connection', cure: expect.stringContaining('host and port') },
  ]);
});

it('doctor sums up many tenants, and still shows the few that need care', async () => {
  const url = `sqlite:${join(tempFolder(), 'ids.db')}`;
  const ids = allocator({ url });
  const create = (count, stem, options) =>
    Promise.all(Array.from({ length: count }, (_, n) => ids.create(`${stem}${n}`, options)));
  await Promise.all([
    create(1200, 'well', {}),
    create(30, 'filling', { start: 90, max: 100 }),
    create(1, 'full', { start: 1000, max: 1000 }),
  ]);
  const { status, stdout } = await idframe(['doctor', '--url', url]);
  expect([status, stdout.split('\n').length < 30]).toEqual([1, true]);
  for (const part of ['1,200 sequences have over 20%', '25 more like these', 'DANGER   headroom: "full0"'])
    expect(stdout).toContain(part);
  expect((await idframe(['doctor', '--all', '--url', url])).stdout.match(/headroom:/g)).toHaveLength(1231);
  expect((await idframeJson(['doctor', '--url', url])).findings.length).toBeGreaterThan(1231);
});
