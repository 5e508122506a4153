import { MikroORM, EntitySchema as MikroSchema } from '@mikro-orm/postgresql';
import createKnex from 'knex';
import { Kysely, MysqlDialect, sql } from 'kysely';
import { createPool } from 'mysql2';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { expect, it, onTestFinished } from 'vitest';
import { memoryStore } from '../../src/index.js';
import { withIds } from '../../src/orm/knex.js';
import * as kysely from '../../src/orm/kysely.js';
import * as mikro from '../../src/orm/mikro-orm.js';
import * as sequelizePlugin from '../../src/orm/sequelize.js';
import * as typeorm from '../../src/orm/typeorm.js';
import { allocator, onEach } from '../support/databases.js';
import { range } from '../support/ids.js';
import { eventually } from '../support/system.js';

const counters = () => allocator({ store: memoryStore(), onError() {} });

async function tableOf(db, columns) {
  const table = db.newTable();
  await db.sql(`CREATE TABLE ${table} (${columns})`);
  return [table, async (key = 'id') => (await db.knex(table).orderBy(key)).map((row) => `${row[key]} ${row.item}`)];
}

onEach(['postgres', 'mysql'], 'an object that TypeORM has inserted', (sandbox, database) => {
  async function setUp() {
    const db = await sandbox();
    const made = [];
    for (const _ of [0, 1]) made.push(await tableOf(db, 'id integer PRIMARY KEY, item varchar(9) UNIQUE'));
    const columns = { id: { type: Number, primary: true }, item: { type: String } };
    const entities = made.map(([name]) => new EntitySchema({ name, columns }));
    const source = await new DataSource({ type: database, url: db.url, entities }).initialize();
    onTestFinished(() => source.destroy());
    const ids = counters();
    typeorm.useIds(
      source,
      entities.map((entity, at) => [entity, ids.sequence(`s${at}`)]),
    );
    const [orders, archive] = entities.map((entity) => source.getRepository(entity));
    await archive.insert({ item: 'other' });
    return { source, orders, archive, ordered: made[0][1], archived: made[1][1] };
  }

  it.each([
    ['an insert', (archive, row) => archive.insert(row)],
    ['an upsert on another column', (archive, row) => archive.upsert(row, ['item'])],
  ])('goes by %s into a table that has its key, and still stands for its first row', async (_, insert) => {
    const { orders, archive, archived } = await setUp();
    const row = { item: 'tea' };
    await orders.insert(row);
    const { identifiers } = await insert(archive, row);
    expect([identifiers, row.id, await archived()]).toEqual([[{ id: 2 }], 1, ['1 other', '2 tea']]);
  });

  it.each(['insert', 'save'])('takes a free key along by %s, and the sequence there moves past it', async (method) => {
    const { orders, archive, archived } = await setUp();
    const [, row] = await orders.save([{ item: 'tea' }, { item: 'milk' }]);
    await archive[method](row);
    await archive.insert({ item: 'new' });
    expect(await archived()).toEqual(['1 other', '2 milk', '3 new']);
  });

  it('keeps its key in an upsert from a subscriber, while its insert is under way', async () => {
    const { source, orders, ordered } = await setUp();
    source.subscribers.push({
      afterInsert: ({ entity }) =>
        entity.item === 'tea' && orders.upsert(Object.assign(entity, { item: 'milk' }), ['id']),
    });
    await orders.createQueryBuilder().insert().values({ item: 'tea' }).updateEntity(false).execute();
    expect(await ordered()).toEqual(['1 milk']);
  });
});

onEach(['postgres'], 'a drawn key', (sandbox) => {
  it("hits no row in Sequelize's upsert by a composite primary key", async () => {
    const db = await sandbox();
    const [table, rows] = await tableOf(db, 'tenant integer, id integer, item text UNIQUE, PRIMARY KEY (tenant, id)');
    const sequelize = new Sequelize(db.url, { logging: false });
    onTestFinished(() => sequelize.close());
    const key = () => ({ type: DataTypes.INTEGER, primaryKey: true });
    const attributes = { tenant: key(), id: key(), item: { type: DataTypes.TEXT, unique: true } };
    const Row = sequelize.define(table, attributes, { tableName: table, timestamps: false });
    sequelizePlugin.useIds(sequelize, [[Row, { sequence: counters().sequence('s'), key: 'id' }]]);
    await Row.create({ tenant: 1, item: 'tea' });
    await db.knex(table).insert({ tenant: 1, id: 2, item: 'seed' });
    await Row.upsert({ tenant: 1, item: 'new' });
    expect(await rows()).toEqual(['1 tea', '2 seed', '3 new']);
  });

  async function mikroOrders(hooks = {}) {
    const db = await sandbox();
    const [tableName, rows] = await tableOf(
      db,
      'order_id integer PRIMARY KEY, item text CHECK (item IS NOT NULL), ref text',
    );
    const text = { type: 'text', nullable: true };
    const properties = { orderId: { type: 'integer', primary: true, autoincrement: false }, item: text, ref: text };
    const Order = new MikroSchema({ name: 'Order', tableName, properties, hooks });
    const orm = await MikroORM.init({ clientUrl: db.url, entities: [Order], metadataCache: { enabled: false } });
    onTestFinished(() => orm.close());
    mikro.useIds(orm, [[Order, counters().sequence('s')]]);
    return { em: orm.em.fork(), Order, table: () => db.knex(tableName), rows: () => rows('order_id') };
  }

  it("hits no row where MikroORM's query builder names the key by its column", async () => {
    const { em, Order, table, rows } = await mikroOrders();
    await em.insert(Order, { item: 'tea' });
    await table().insert({ order_id: 2, item: 'seed' });
    await em.createQueryBuilder(Order).insert({ item: 'new' }).onConflict('order_id').merge().execute();
    expect(await rows()).toEqual(['1 tea', '2 seed', '3 new']);
  });

  it('is the same when MikroORM tries a flush again, as is what a hook made of it', async () => {
    const { em, Order, table } = await mikroOrders({
      beforeCreate: [({ entity }) => void Object.assign(entity, { ref: entity.ref ?? `O-${entity.orderId}` })],
    });
    const order = em.create(Order, {});
    await expect(em.flush()).rejects.toThrow('check constraint');
    order.item = 'tea';
    await em.persist(order).flush();
    expect(await table()).toEqual([{ order_id: 1, item: 'tea', ref: 'O-1' }]);
  });

  it('makes way for another if that flush has failed on it', async () => {
    const { em, Order, table, rows } = await mikroOrders();
    await em.insert(Order, { item: 'tea' });
    await table().insert({ order_id: 2, item: 'seed' });
    const order = em.create(Order, { item: 'new' });
    await expect(em.flush()).rejects.toThrow('duplicate key');
    await em.persist(order).flush();
    expect(await rows()).toEqual(['1 tea', '2 seed', '3 new']);
  });

  it("splits no upsert of Knex's whose long numbers differ only in their last digits", async () => {
    const db = await sandbox();
    const [table] = await tableOf(db, 'id integer PRIMARY KEY, item bigint UNIQUE');
    const inserts = [];
    db.knex.on('query', (query) => query.sql.startsWith('insert') && inserts.push(query));
    const rows = range(10, 20).map((end) => ({ item: `15418156036060364${end}` }));
    await withIds(db.knex, { [table]: counters().sequence('s') }).upsert(table, rows, 'item');
    expect(inserts).toHaveLength(1);
  });
});

onEach(['mysql'], 'a look-up beside a transaction', (sandbox) => {
  it("leaves Kysely's snapshot open under autocommit = 0", async () => {
    const db = await sandbox();
    const [table] = await tableOf(db, 'id integer PRIMARY KEY, item varchar(9)');
    const dialect = new MysqlDialect({ pool: createPool(db.url) });
    const app = new Kysely({ dialect: kysely.withIds(dialect, { [table]: db.open().sequence('s') }) });
    onTestFinished(() => app.destroy());
    await app.insertInto(table).values({ item: 'tea' }).execute();
    const { item } = await app.connection().execute(async (one) => {
      await sql`SET autocommit = 0`.execute(one);
      await sql`COMMIT`.execute(one);
      await one.insertInto(table).ignore().values({ item: 'milk' }).execute();
      await db.knex(table).where({ id: 1 }).update({ item: 'later' });
      return one.selectFrom(table).select('item').where('id', '=', 1).executeTakeFirst();
    });
    expect(item).toBe('later');
  });

  it('is left out for given keys where it would fix the snapshot', async () => {
    const db = await sandbox();
    const [table] = await tableOf(db, 'id integer PRIMARY KEY, item varchar(9)');
    const sequelize = new Sequelize(db.url, { logging: false });
    onTestFinished(() => sequelize.close());
    const attributes = { id: { type: DataTypes.INTEGER, primaryKey: true }, item: DataTypes.STRING };
    const Row = sequelize.define(table, attributes, { tableName: table, timestamps: false });
    sequelizePlugin.useIds(sequelize, [[Row, counters().sequence('s')]]);
    const seen = await sequelize.transaction(async (transaction) => {
      const [{ id }] = await Row.upsert({ id: 7, item: 'tea' }, { transaction });
      await db.knex(table).insert({ id: 1, item: 'later' });
      return [id, await Row.count({ transaction })];
    });
    expect(seen).toEqual([7, 2]);
  });

  it('leaves connections for reservations while its table is locked', async () => {
    const db = await sandbox();
    const [table] = await tableOf(db, 'id integer PRIMARY KEY, item varchar(9)');
    const knex = createKnex({ client: 'mysql2', connection: db.url, pool: { min: 0, max: 12 } });
    onTestFinished(() => knex.destroy());
    const keyed = withIds(knex, { [table]: db.open({ onError() {} }).sequence('s') });
    await keyed.insert(table, {});
    const locker = await knex.transaction();
    await locker.raw(`LOCK TABLES ${table} WRITE`);
    const upserts = range(1, 9).map(() => knex.transaction((trx) => keyed.in(trx).upsert(table, {}, 'id')));
    const waiting = async (text) =>
      (await db.knex.raw('SHOW FULL PROCESSLIST'))[0].filter(
        ({ Info }) => Info?.includes(table) && Info.includes(text),
      );
    let most = 0;
    await eventually(async () => {
      // Only a look-up on the counters' connection names the database.
      most = Math.max(most, (await waiting(`\`.\`${table}\` WHERE`)).length);
      return (await waiting('insert into')).length === 9;
    }).finally(() => locker.raw('UNLOCK TABLES').then(() => locker.commit()));
    await Promise.all(upserts);
    expect(most).toBeLessThanOrEqual(4);
  });
});
