import { integer, pgTable } from 'drizzle-orm/pg-core';
import createKnex from 'knex';
import { DataTypes, Sequelize } from 'sequelize';
import { expect, it, onTestFinished } from 'vitest';
import { IdframeError, memoryStore } from '../../src/index.js';
import { keyFiller } from '../../src/orm/drizzle.js';
import { withIds } from '../../src/orm/knex.js';
import { useIds } from '../../src/orm/sequelize.js';
import { allocator, onEach, tempFolder, uniqueName, withCredentials } from '../support/databases.js';
import { failureOf, range } from '../support/ids.js';
import { serve } from '../support/service.js';
import { HUGE } from './shop.js';

async function tableWith(db, type, ...keys) {
  const table = db.newTable();
  await db.sql(`CREATE TABLE ${table} (id ${type} NOT NULL PRIMARY KEY)`);
  await db.sql(`INSERT INTO ${table} VALUES ${keys.map((key) => `(${key})`)}`);
  return table;
}

const elsewhere = (options) => allocator({ url: `sqlite:${tempFolder()}/ids.db`, ...options });
const firstKey = async (knex, table, sequence) => (await withIds(knex, { [table]: sequence }).insert(table, {})).id;

onEach(['sqlite', 'postgres', 'mysql'], 'a new sequence with counters in a file of their own', (sandbox, database) => {
  it.each([
    ['bigint', [5, HUGE], { type: 'bigint' }, HUGE + 1n],
    ['bigint', [5, 1200, 9000], { start: 1000, max: 1999 }, 1201],
    ['bigint', [-3, 5, 9000], { start: 1000, max: 1999 }, 1000],
    ['decimal(12, 0)', [9, 10], {}, 11],
    ['varchar(30)', ["'9'", "'10'", "'99 red'", "'legacy'"], {}, 11],
  ])('starts above the %s keys in its range, case %#', async (type, keys, options, expected) => {
    const db = await sandbox();
    expect(await firstKey(db.knex, await tableWith(db, type, ...keys), elsewhere().sequence('s', options))).toBe(
      expected,
    );
  });

  it('is exhausted where its range is full, and minds no table that is yet to be made', async () => {
    const db = await sandbox();
    const [table, ids] = [await tableWith(db, 'bigint', 99), elsewhere()];
    expect((await failureOf(firstKey(db.knex, table, ids.sequence('full', { max: 99 })))).code).toBe('EXHAUSTED');
    withIds(db.knex, { "not 'made'? \\": ids.sequence('s') });
    expect(await db.knex.transaction((trx) => firstKey(trx, table, ids.sequence('s')))).toBe(100);
  });

  it('reads a table that was bound after its first use, when it starts again', async () => {
    const db = await sandbox();
    const sequence = db.open({ prefetch: false }).sequence('s');
    await sequence.next();
    const table = await tableWith(db, 'bigint', 700);
    withIds(db.knex, { [table]: sequence });
    await db.knex(db.table).delete();
    sequence.reset();
    expect(await sequence.next()).toBe(701);
  });

  it('moves above the keys when another process makes its row first', async () => {
    const db = await sandbox();
    const store = memoryStore();
    const create = (name, definition) => store.create(name, {}).then(() => store.create(name, definition));
    const sequence = allocator({ store: { ...store, create } }).sequence('s');
    expect(await firstKey(db.knex, await tableWith(db, 'bigint', 700), sequence)).toBe(701);
  });

  it('warns that a view may hide keys, and its cure works', async () => {
    const [db, warnings] = [await sandbox(), []];
    const table = await tableWith(db, 'bigint', 5, 1000);
    await db.sql(`CREATE VIEW ${table}_v AS SELECT id FROM ${table} WHERE id < 10`);
    onTestFinished(() => db.sql(`DROP VIEW ${table}_v`));
    const ids = db.open({ onError: ({ message }) => warnings.push(message) });
    const sequences = [ids.sequence('blind'), ids.sequence('cured', { syncFrom: `${table}.id` })];
    for (const sequence of sequences) withIds(db.knex, { [`${table}_v`]: sequence });
    expect([await sequences[0].next(), await sequences[1].next(), warnings]).toEqual([
      6,
      1001,
      [expect.stringMatching(/"blind".*a view.*syncFrom/)],
    ]);
  });

  it("moves past a used key no further than the keys below its row's max", async () => {
    const db = await sandbox();
    const [table, ids] = [await tableWith(db, 'bigint', 1, 2, 5000), elsewhere({ onError() {} })];
    await ids.create('s', { max: 999 });
    await withIds(db.knex, { [table]: ids.sequence('s') }).upsert(table, {}, 'id');
    expect((await db.knex(table).orderBy('id').pluck('id')).map(Number)).toEqual([1, 2, 3, 5000]);
  });

  it('refuses an upsert where it cannot move past the used keys', async () => {
    const db = await sandbox();
    const table = await tableWith(db, 'bigint', 1, 2, 3, 4);
    const store = memoryStore();
    await store.create('s', {});
    const advance = () => Promise.reject(new IdframeError('UNAUTHORIZED', 'This account may only reserve.'));
    const ids = allocator({ store: { ...store, advance }, prefetch: false, onError() {} });
    const keyed = withIds(db.knex, { [table]: ids.sequence('s', { frameSize: 1, maxFrameSize: 1 }) });
    expect((await failureOf(keyed.upsert(table, {}, 'id'))).message).toMatch(/"3" is in use.*idframe advance/);
  });

  if (database === 'sqlite') return;
  it('warns once, and inserts, where the account may not look its keys up', async () => {
    const [db, user, warnings] = [await sandbox(), uniqueName('clerk'), []];
    const table = await tableWith(db, 'bigint', 5);
    await db.sql(`CREATE USER ${user} ${database === 'postgres' ? 'PASSWORD' : 'IDENTIFIED BY'} '${user}'`);
    await db.sql(`GRANT INSERT ON ${table} TO ${user}`);
    const ids = elsewhere({ onError: ({ message }) => warnings.push(message) });
    await ids.create('s', { start: 10 });
    const sequelize = new Sequelize(withCredentials(db.url, user, user), { logging: false });
    onTestFinished(async () => {
      await sequelize.close();
      for (const statement of [`REVOKE ALL ON ${table} FROM ${user}`, `DROP USER ${user}`]) await db.sql(statement);
    });
    const id = { type: DataTypes.BIGINT, primaryKey: true };
    const Row = sequelize.define(table, { id }, { tableName: table, timestamps: false });
    useIds(sequelize, [[Row, ids.sequence('s')]]);
    for (const _ of [1, 2]) await Row.bulkCreate([{}], { ignoreDuplicates: true, returning: false });
    expect([(await db.knex(table).orderBy('id').pluck('id')).map(Number), warnings]).toEqual([
      [5, 10, 11],
      [expect.stringContaining('Grant it SELECT')],
    ]);
  });

  it.each([
    [[5, 2147483647], 6],
    [[1500000000, 2147483600], 2147483601],
    [Array.from({ length: 11 }, (_, at) => 2147483000 + at), 2147483011],
  ])(
    'takes a key at the end of its type for a placeholder only above an empty half, case %#',
    async (keys, expected) => {
      const db = await sandbox();
      const table = await tableWith(db, 'integer', ...keys);
      const synced = db.open().sequence('s', { syncFrom: `${table}.id` });
      expect([await synced.next(), await firstKey(db.knex, table, elsewhere().sequence('s'))]).toEqual([
        expected,
        expected,
      ]);
    },
  );

  it('opens a spare connection where callers that go past the plugin have filled the pool', async () => {
    const db = await sandbox();
    const sequence = elsewhere({ timeoutMs: 60_000 }).sequence('s');
    withIds(db.knex, { [await tableWith(db, 'bigint', 1000)]: sequence });
    const ids = await Promise.all(range(1, 6).map(() => db.knex.transaction(() => sequence.next())));
    expect(ids.sort()).toEqual(range(1001, 1006));
  });
});

onEach(['postgres'], 'a new sequence', (sandbox) => {
  it('starts above the keys with its counters in the service', async () => {
    const [db, { url }] = [await sandbox(), await serve()];
    expect(await firstKey(db.knex, await tableWith(db, 'bigint', 1000), allocator({ url }).sequence('s'))).toBe(1001);
  });

  it("is read through the counters' database for a Drizzle filler that has no db, or else tells onError", async () => {
    const db = await sandbox();
    const table = pgTable(await tableWith(db, 'integer', 1000), { id: integer().primaryKey() });
    const errors = [];
    const apart = elsewhere({ onError: ({ message }) => errors.push(message) });
    const rows = [db.open(), apart].map((ids) => keyFiller([[table, ids.sequence('s')]])(table, {}));
    expect([await Promise.all(rows), errors]).toEqual([
      [{ id: 1001 }, { id: 1 }],
      [expect.stringContaining('without regard')],
    ]);
  });

  it('does not trust what row-level security lets the application see', async () => {
    const [db, user] = [await sandbox(), uniqueName('tenant')];
    const table = await tableWith(db, 'bigint', 5, 1000);
    await db.sql(`CREATE USER ${user} PASSWORD '${user}'; GRANT ALL ON ${table} TO ${user};
      ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON ${table} USING (id < 10) WITH CHECK (true)`);
    const knex = createKnex({ client: 'pg', connection: withCredentials(db.url, user, user) });
    onTestFinished(() => knex.destroy().then(() => db.sql(`DROP OWNED BY ${user}; DROP USER ${user}`)));
    expect(await firstKey(knex, table, db.open().sequence('s'))).toBe(1001);
    const errors = [];
    await firstKey(knex, table, elsewhere({ onError: ({ message }) => errors.push(message) }).sequence('s'));
    expect(errors).toEqual([expect.stringContaining('Row-level security')]);
  });

  it('warns of a table that an open transaction has truncated, and moves above its keys after a rollback', async () => {
    const [db, warnings] = [await sandbox(), []];
    const table = await tableWith(db, 'bigint', 1000);
    const sequence = elsewhere({ prefetch: false, onError: (error) => warnings.push(error) }).sequence('s');
    withIds(db.knex, { [table]: sequence });
    const trx = await db.knex.transaction();
    await trx(table).truncate();
    expect([await sequence.lease(1), await sequence.lease(1)]).toMatchObject([{ first: 1 }, { first: 2 }]);
    await trx.rollback();
    expect(warnings).toMatchObject([{ warning: true, message: expect.stringContaining('truncated') }]);
    expect(await sequence.next()).toBe(1001);
  });

  it('is refused where it would start right at another that fills its column, and the cure works', async () => {
    const db = await sandbox();
    const [table, ids] = [await tableWith(db, 'integer', 1_999_999), db.open()];
    await ids.create('high', { start: 2_000_000 });
    const [low, high] = [0, 1].map(() => pgTable(table, { id: integer().primaryKey() }));
    const keyOfLow = async (sequence) =>
      (
        await keyFiller([
          [low, sequence],
          [high, ids.sequence('high')],
        ])(low, {})
      ).id;
    expect((await failureOf(keyOfLow(ids.sequence('open')))).message).toContain('a start and a max');
    expect(await keyOfLow(ids.sequence('bounded', { start: 1, max: 999 }))).toBe(1);
  });

  it('stops waiting for a transaction that has truncated the table, written to it, and stays idle', async () => {
    const db = await sandbox();
    const [table, ids] = [
      await tableWith(db, 'bigint', 5),
      elsewhere({ prefetch: false, timeoutMs: 30_000, onError() {} }),
    ];
    await db.knex.transaction(async (trx) => {
      await trx.raw(`TRUNCATE ${table}; INSERT INTO ${table} VALUES (1000)`);
      withIds(db.knex, { [table]: ids.sequence('s') });
      expect(await ids.sequence('s').next()).toBe(1);
    });
  });

  it.each([
    'LOCK TABLE T',
    'ALTER TABLE T ALTER id TYPE integer',
    'LOCK TABLE T IN SHARE MODE; ALTER TABLE T ALTER id DROP DEFAULT',
    'TRUNCATE T; INSERT INTO T VALUES (1000)',
  ])('makes no row while the table cannot be read for %s', async (statement) => {
    const db = await sandbox();
    const [table, ids] = [await tableWith(db, 'bigint', 1000), elsewhere({ timeoutMs: 2000, prefetch: false })];
    const error = await failureOf(
      db.knex.transaction(async (trx) => {
        await trx.raw(statement.replace(/\bT\b/g, table));
        await firstKey(db.knex, table, ids.sequence('s'));
      }),
    );
    expect([error.code, await ids.describe('s')]).toEqual(['UNAVAILABLE', undefined]);
  });
});

it("reads SQLite's keys on the connection that another transaction holds", async () => {
  const knex = createKnex({ client: 'better-sqlite3', connection: { filename: ':memory:' }, useNullAsDefault: true });
  onTestFinished(() => knex.destroy());
  await knex.raw('CREATE TABLE orders (id bigint PRIMARY KEY)');
  const sequence = elsewhere().sequence('s');
  withIds(knex, { orders: sequence });
  await knex.transaction(async (trx) => {
    await trx('orders').insert({ id: 3 });
    expect(await sequence.next()).toBe(4);
  });
});
