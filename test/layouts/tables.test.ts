import { expect, it } from 'vitest';
import { ALL, onEach, SERVERS } from '../support/databases.js';
import { drawInTurn, failureOf, fixedFrames, range } from '../support/ids.js';
import { idframe, idframeJson } from '../support/programs.js';
import { serve } from '../support/service.js';

const NAME = 'VARCHAR(100) NOT NULL';
const HIBERNATE = `sequence_name ${NAME} PRIMARY KEY, next_val DECIMAL(19)`;
const LEAF = `biz_tag ${NAME} PRIMARY KEY, max_id DECIMAL(19) NOT NULL, step INT NOT NULL, description VARCHAR(256)`;
const hibernate = (version, optimizer, rest = {}) => ({
  kind: 'hibernate',
  version,
  optimizer,
  allocationSize: 10,
  ...rest,
});

/** The layout, its columns, its first row, and what a frame of 20 holds when the row stands at 100. */
const ROWS = [
  ['eclipselink', `SEQ_NAME ${NAME} PRIMARY KEY, SEQ_COUNT DECIMAL(38)`, 0, 101, 120],
  [hibernate('5.2', 'pooled-lo'), HIBERNATE, 1, 100, 120],
  [hibernate('6.4', 'none'), HIBERNATE, 0, 101, 120],
  [hibernate('4.3.10', 'pooled'), HIBERNATE, 1, 90, 120],
  [hibernate('6.4', 'pooled'), HIBERNATE, 0, 92, 120],
  [hibernate('6.4', 'hilo'), HIBERNATE, 0, 1001, 102],
  [hibernate('4.2', 'legacy-hilo'), `sequence_name ${NAME}, sequence_next_hi_value INT`, 0, 1000, 102],
  [hibernate('6.4', 'pooled', { keyColumn: null }), 'next_val INT', 1, 91, 120],
  ['openjpa', `ID ${NAME} PRIMARY KEY, SEQUENCE_VALUE DECIMAL(19)`, 0, 100, 120],
  ['leaf', LEAF, 1, 100, 120],
  ['cosid', `name ${NAME} PRIMARY KEY, last_max_id DECIMAL(19), last_fetch_time INT DEFAULT 0 NOT NULL`, 0, 101, 120],
  [
    { kind: 'custom', keyColumn: 'Gen_Key', valueColumn: 'Gen_Value', stores: 'last-used' },
    `gen_key ${NAME}, gen_value DECIMAL(20, 2)`,
    0,
    101,
    120,
  ],
];

async function foreignTable(db, columns) {
  await db.sql(`CREATE TABLE ${db.table} (${columns})`);
  const column = /(\w+) (DECIMAL|INT)/.exec(columns)[1];
  const stored = async () =>
    (await db.knex.select(db.knex.raw(column)).fromRaw(db.table)).map((row) => Number(Object.values(row)[0]));
  return { stored, set: (value) => db.sql(`UPDATE ${db.table} SET ${column} = ${value}`) };
}

onEach(ALL, "another system's table", (sandbox) => {
  it.each(ROWS)('with the layout %j', async (layout, columns, firstRow, firstId, storedAfter) => {
    const db = await sandbox();
    const open = (options = {}) => db.open({ layout, ...options });
    expect((await failureOf(open({ create: true }).sequence('s').next())).code).toBe('NOT_FOUND');
    const { stored, set } = await foreignTable(db, columns);
    expect([(await failureOf(open().sequence('s').next())).code, await stored()]).toEqual(['NOT_FOUND', []]);

    await expect(open().create('s', { max: 9 })).rejects.toThrow(/no place for max/);
    const created = await Promise.all(range(1, 4).map(() => open().create('s')));
    expect([created.filter(Boolean).length, await stored()]).toEqual([1, [firstRow]]);
    expect(await open().sequence('s').take(3)).toEqual([1, 2, 3]);

    await set(100);
    const ids = open();
    expect((await ids.list()).map(({ next }) => next)).toEqual([BigInt(firstId)]);
    expect([await ids.sequence('s', fixedFrames(20)).take(20), await stored()]).toEqual([
      range(firstId, firstId + 19),
      [storedAfter],
    ]);
    await ids.sequence('s').advanceTo(5005);
    const next = await open().sequence('s').next();
    expect([next >= 5005, next < 5015]).toEqual([true, true]);
  });

  it('is exact in a DECIMAL column', async () => {
    const db = await sandbox();
    await foreignTable(db, ROWS[0][1]);
    await db.sql(`INSERT INTO ${db.table} VALUES ('s', 1152921504606846976)`);
    const sequence = db.open({ layout: 'eclipselink' }).sequence('s', { type: 'bigint', ...fixedFrames(1) });
    expect(await drawInTurn(sequence, 2)).toEqual([2n ** 60n + 1n, 2n ** 60n + 2n]);
  });

  it('waits while an old Hibernate may be between its two reads, and then says why', async () => {
    const db = await sandbox();
    const { stored, set } = await foreignTable(db, HIBERNATE);
    await db.sql(`INSERT INTO ${db.table} VALUES ('s', 11)`);
    const open = (timeoutMs) => db.open({ layout: hibernate('5.2', 'pooled'), timeoutMs }).sequence('s');
    for (const call of [() => open(2000).next(), () => open(2000).advanceTo(500)])
      await expect(call()).rejects.toThrow(/between its reads/);
    expect(await stored()).toEqual([11]);
    const waiting = open(10_000).next();
    await set(21);
    expect(await waiting).toBe(12);
  });

  it('refuses a counter that has two rows, or is NULL', async () => {
    const db = await sandbox();
    const { set } = await foreignTable(db, 'next_val INT');
    const next = () =>
      db
        .open({ layout: hibernate('5.4', 'none', { keyColumn: null }) })
        .sequence('s', fixedFrames(1))
        .next();
    await db.sql(`INSERT INTO ${db.table} VALUES (NULL)`);
    await expect(next()).rejects.toThrow(/The row ".+" of .* not a whole number/);
    await db.sql(`INSERT INTO ${db.table} VALUES (1)`);
    await set(5);
    await expect(next()).rejects.toThrow(/2 rows|more than requested/);
  });

  it('is recognised by doctor, whose flag then works for list, advance, sync, doctor and serve', async () => {
    const db = await sandbox();
    const { stored } = await foreignTable(db, LEAF);
    await db.sql(`INSERT INTO ${db.table} VALUES ('orders', 1, 2000, 'kept')`);
    const { findings } = await idframeJson(['doctor', '--url', db.url]);
    const { cure } = findings.find(({ message }) => message.toLowerCase().includes(`"${db.table}" looks like leaf`));
    const flags = ['--url', db.url, '--layout', /--layout '(.*)'/.exec(cure)[1]];

    const { call } = await serve(flags);
    expect([(await call('GET /api/segment/get/orders')).body, await stored()]).toEqual(['1', [2001]]);
    expect((await call('GET /api/segment/get/ORDERS')).status).toBe(404);
    await idframe(['advance', 'orders', '--to', '3000', ...flags]);
    expect((await idframeJson(['list', ...flags])).sequences).toMatchObject([
      { name: 'orders', next: '3000', frameSize: 2000 },
    ]);

    const orders = db.newTable();
    await db.sql(`CREATE TABLE ${orders} (id ${db.bigint})`);
    await db.sql(`INSERT INTO ${orders} VALUES (4000)`);
    const doctor = () => idframe(['doctor', '--from', `${orders}.id`, ...flags]);
    expect(await doctor()).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/behind its data.*Check the layout first/),
    });
    await idframe(['sync', 'orders', '--from', `${orders}.id`, ...flags]);
    expect([(await doctor()).status, await stored()]).toEqual([0, [4001]]);
  });
});

onEach(
  SERVERS.filter((name) => name !== 'oracle'),
  'an INT counter',
  (sandbox) => {
    it('is used to its end, and then exhausted', async () => {
      const db = await sandbox();
      await foreignTable(db, `SEQ_NAME ${NAME}, SEQ_COUNT INT`);
      await db.sql(`INSERT INTO ${db.table} VALUES ('s', ${2 ** 31 - 4})`);
      const sequence = db.open({ layout: 'eclipselink' }).sequence('s');
      expect([await sequence.take(3), (await failureOf(sequence.next())).code]).toEqual([
        range(2 ** 31 - 3, 2 ** 31 - 1),
        'EXHAUSTED',
      ]);
    });
  },
);
