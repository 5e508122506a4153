import { join } from 'node:path';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { expect, it, onTestFinished, vi } from 'vitest';
import { memoryStore } from '../../src/index.js';
import * as mikro from '../../src/orm/mikro-orm.js';
import * as sequelizePlugin from '../../src/orm/sequelize.js';
import * as typeorm from '../../src/orm/typeorm.js';
import { allocator, IS_MARIADB, onEach } from '../support/databases.js';
import { range } from '../support/ids.js';
import { newDatabase, runAt } from './compare/world.js';
import { mikroOn } from './mikro-drivers.js';
import { databasesFor, HOME, load } from './versions.js';

/**
 * The same application in each ORM, with tables that the ORM makes: generated keys in orders and logs, a plain small
 * one in codes, and text in countries. `pending` is what its schema tool would change.
 */
const APPLICATIONS = {
  TypeORM: {
    databases: databasesFor(),
    async open({ database, url }) {
      const name = { type: String, nullable: true, unique: true };
      const entity = (table, id) => new EntitySchema({ name: table, columns: { id: { primary: true, ...id }, name } });
      const entities = [
        entity('orders', { type: Number, generated: 'increment' }),
        entity('logs', { type: Number, generated: 'increment' }),
        entity('codes', { type: 'smallint' }),
        entity('countries', { type: String }),
      ];
      const place =
        database === 'sqlite' ? { type: 'better-sqlite3', database: url.slice(7) } : { type: database, url };
      const source = new DataSource({ ...place, entities, synchronize: true });
      onTestFinished(() => source.destroy());
      return {
        // As a framework would have it: before the entities have been read.
        async start(...args) {
          typeorm.useIdsForAll(source, ...args);
          await source.initialize();
        },
        pair: (table, sequence) => typeorm.useIds(source, [[table, sequence]]),
        save: async (table, row) => (await source.getRepository(table).save(row)).id,
        insertMany: async (table, rows) => (await source.manager.insert(table, rows)).identifiers.map(({ id }) => id),
        upsert: async (table, row) => (await source.manager.upsert(table, row, ['name'])).identifiers[0].id,
        pending: async () => (await source.driver.createSchemaBuilder().log()).upQueries.map(({ query }) => query),
        rebuild: () => source.synchronize(true),
      };
    },
  },

  Sequelize: {
    databases: databasesFor('postgres', 'mysql'),
    async open({ database, url }) {
      const dialectModule = database === 'sqlite' ? load('sqlite3', join(HOME, '../oldest')) : undefined;
      const sequelize = new Sequelize(url, { logging: false, dialectModule, define: { timestamps: false } });
      onTestFinished(() => sequelize.close());
      const define = (table, type) =>
        sequelize.define(table, {
          ...(type && { id: { type, primaryKey: true } }),
          name: { type: DataTypes.STRING(50), unique: true },
        });
      for (const table of ['orders', 'logs']) define(table);
      const { models } = sequelize;
      return {
        async start(...args) {
          sequelizePlugin.useIdsForAll(sequelize, ...args);
          define('codes', DataTypes.SMALLINT);
          define('countries', DataTypes.STRING(9));
          await sequelize.sync();
        },
        pair: (table, sequence) => sequelizePlugin.useIds(sequelize, [[table, sequence]]),
        save: async (table, row) => (await models[table].create(row)).id,
        insertMany: async (table, rows) => (await models[table].bulkCreate(rows)).map(({ id }) => id),
        upsert: async (table, row) => (await models[table].upsert(row))[0].id,
        pending: async () => (models.orders.rawAttributes.id.autoIncrement ? [] : ['no autoIncrement']),
        rebuild: () =>
          sequelize
            .getQueryInterface()
            .dropAllTables()
            .then(() => sequelize.sync()),
      };
    },
  },

  MikroORM: {
    // Its MySQL driver cannot read MariaDB's catalog.
    databases: databasesFor('postgres').filter((database) => database !== 'mysql' || !IS_MARIADB),
    async open(world) {
      const kit = mikroOn(world);
      const entity = (name, id) =>
        new kit.EntitySchema({
          name,
          tableName: name,
          properties: { id: { primary: true, ...id }, name: { type: 'string', nullable: true, unique: true } },
        });
      const entities = [
        entity('orders', { type: 'integer' }),
        entity('logs', { type: 'integer' }),
        entity('codes', { type: 'smallint', autoincrement: false, unsigned: false }),
        entity('countries', { type: 'string' }),
      ];
      const orm = await kit.MikroORM.init({ ...kit.place, entities });
      onTestFinished(() => orm.close());
      async function insertMany(table, rows) {
        const em = orm.em.fork();
        const made = rows.map((row) => em.create(table, row));
        await em.flush();
        return made.map(({ id }) => id);
      }
      return {
        async start(...args) {
          mikro.useIdsForAll(orm, ...args);
          await orm.schema.createSchema();
        },
        pair: (table, sequence) => mikro.useIds(orm, [[table, sequence]]),
        save: async (table, row) => (await insertMany(table, [row]))[0],
        insertMany,
        upsert: async (table, row) => (await orm.em.fork().upsert(table, row)).id,
        pending: async () => (await orm.schema.getUpdateSchemaSQL({ wrap: false })).split('\n').filter(Boolean),
        rebuild: () => orm.schema.refreshDatabase(),
      };
    },
  },
};

for (const [orm, { databases, open }] of Object.entries(APPLICATIONS)) {
  onEach(databases, `useIdsForAll in ${orm}`, (_, database) => {
    async function setUp() {
      const { url, drop } = await newDatabase(database);
      onTestFinished(drop);
      return { url, app: await open({ database, url }), ids: allocator({ store: memoryStore() }) };
    }
    const rowsOf = async (ids) => (await ids.list()).map(({ name, max }) => [name, max]);

    it('fills plain integer keys, capped to their type, and leaves the others', async () => {
      const { app, ids } = await setUp();
      await app.start(ids);
      const keys = [
        await app.save('codes', {}),
        await app.save('orders', {}),
        await app.save('countries', { id: 'de' }),
      ];
      expect([keys, await rowsOf(ids)]).toEqual([
        [1, 1, 'de'],
        [['codes', database === 'sqlite' ? undefined : 32767n]],
      ]);
    });

    it('takes generated keys over on request, above the rows there are, and shows the schema tool no change', async () => {
      const { app, ids, url } = await setUp();
      await ids.create('orders', { start: 5 });
      await app.start(ids, { takeOverGenerated: true, except: ['logs'] });
      const pending = await app.pending();
      await runAt(url, "INSERT INTO orders (id, name) VALUES (700, 'old')");
      const keys = [await app.save('orders', { name: 'a' })];
      await ids.sequence('orders').advanceTo(900);
      keys.push(...(await app.insertMany('orders', [{ name: 'b' }, { name: 'c' }])));
      keys.push(await app.upsert('orders', { name: 'old' }), await app.save('logs', {}));
      const [stored] = await runAt(url, 'SELECT id FROM orders ORDER BY id');
      expect([keys, stored.map(({ id }) => id)]).toEqual([
        [701, 900, 901, 700, 1],
        [700, 701, 900, 901],
      ]);
      expect([await app.pending(), await app.save('orders', {}), (await rowsOf(ids)).length]).toEqual([
        pending,
        903,
        1,
      ]);
    });

    if (database !== 'sqlite')
      it('fills a key that it has taken over while the schema tool is at work', async () => {
        const { app, ids } = await setUp();
        await ids.create('orders', { start: 100 });
        await app.start(ids, { takeOverGenerated: true });
        const before = await app.pending();
        expect(await Promise.all([app.pending(), app.save('orders', {})])).toEqual([before, 100]);
      });

    it('gives way to a pair, and to the options of a sequence that is open', async () => {
      const { app, ids } = await setUp();
      ids.sequence('orders', { start: 1000 });
      await app.start(ids, { takeOverGenerated: true });
      app.pair('codes', ids.sequence('own', { start: 7 }));
      expect([await app.save('orders', {}), await app.save('codes', {})]).toEqual([1000, 7]);
    });

    if (database === 'sqlite') return;
    it('follows the recipe for a test database that is dropped and seeded', async () => {
      const { app, url } = await setUp();
      const ids = allocator({ url });
      await app.start(ids, { takeOverGenerated: true });
      for (const next of [0, 10_000, 20_000, 30_000]) {
        await app.rebuild();
        ids.reset();
        await app.save('orders', { name: 'drawn' });
        await app.insertMany(
          'orders',
          [{ id: 5000 }, { id: 5001 }].map(({ id }) => ({ id: id + next, name: `${id}` })),
        );
        ids.reset();
        expect(
          await app.insertMany(
            'orders',
            range(1, 60).map(() => ({})),
          ),
        ).toEqual(range(5002 + next, 5061 + next));
      }
    });
  });
}

it('refuses one sequence for tables of one name whose keys differ in size, and its cure works', () => {
  const sequelize = new Sequelize({ dialect: 'postgres', port: 1 });
  const define = (schema, type) =>
    sequelize.define(schema, { id: { type, primaryKey: true } }, { schema, tableName: 'events' });
  const [, Audit] = [define('shop', DataTypes.INTEGER), define('audit', DataTypes.BIGINT)];
  const ids = allocator({ store: memoryStore() });
  expect(() => sequelizePlugin.useIdsForAll(sequelize, ids)).toThrow(/"events".*different sizes.*useIds/);
  sequelizePlugin.useIds(sequelize, [[Audit, ids.sequence('audit')]]);
  expect(() => sequelizePlugin.useIdsForAll(sequelize, ids)).not.toThrow();
});

onEach(['sqlite'], 'useIdsForAll', () => {
  async function source() {
    const entities = [
      new EntitySchema({ name: 'orders', columns: { id: { type: Number, primary: true, generated: true } } }),
    ];
    const dataSource = await new DataSource({ type: 'better-sqlite3', database: ':memory:', entities }).initialize();
    onTestFinished(() => dataSource.destroy());
    return dataSource;
  }

  it('warns if it fills nothing because all keys are generated', async () => {
    const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warned.mockRestore());
    typeorm.useIdsForAll(await source(), allocator({ store: memoryStore() }));
    expect(warned.mock.calls).toEqual([[expect.stringContaining('takeOverGenerated'), 'IdframeWarning']]);
  });

  it.each([
    [(ids) => [ids.sequence('orders')], /what createAllocator\(\) returns/],
    [(ids) => [ids, { takeOver: true }], /takeOver/],
    [(ids) => [ids, { except: 'orders' }], /must be an array/],
    [(ids) => [ids, { except: ['odrers'] }], /"odrers" is neither/],
  ])('refuses wrong use, case %#', async (args, cause) => {
    const dataSource = await source();
    expect(() => typeorm.useIdsForAll(dataSource, ...args(allocator({ store: memoryStore() })))).toThrow(cause);
  });
});
