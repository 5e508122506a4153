import { DataSource, getMetadataArgsStorage } from 'typeorm';
import { expect, it, onTestFinished } from 'vitest';
import { createAllocator, memoryStore } from '../../../src/index.js';
import { useIds } from '../../../src/orm/typeorm.js';
import { IS_MARIADB } from '../../support/databases.js';
import { typeormOptions } from '../../support/driver-options.js';
import { databasesFor, SET, unrun } from '../versions.js';
import { compare, OLD, TOO_LONG } from './compare.js';

const ALL = ['postgres', 'mysql', 'sqlite'];
const text = { type: String, nullable: true };
const toBigint = { from: (id) => (id === null || id === undefined ? id : BigInt(id)), to: (id) => id?.toString() };

/** Declared as the decorators would declare them, since schemas can have neither listeners nor, in 0.3, heirs. */
function declare({ sequences, database, transformer, listener, tree, inherit }) {
  class Base {}
  class Order extends Base {}
  class Gift extends Order {}
  class Loan extends Order {}
  class Profile extends Base {}
  class Item {}
  class Tag {}
  const args = getMetadataArgsStorage();
  const column = (target, propertyName, options, mode = 'regular') =>
    args.columns.push({ target, propertyName, mode, options: { ...options } });
  const relation = (target, propertyName, relationType, type, name, rest) => {
    args.relations.push({
      target,
      propertyName,
      relationType,
      type: () => type,
      isLazy: false,
      options: { cascade: ['insert'] },
      ...rest,
    });
    if (name) args.joinColumns.push({ target, propertyName, name });
  };
  args.tables.push(
    { target: Order, name: 'orders', type: 'regular' },
    { target: Profile, name: 'profiles', type: 'regular' },
  );
  column(Order, 'id', { type: Number, primary: true });
  if (!sequences) args.generations.push({ target: Order, propertyName: 'id', strategy: 'increment' });
  for (const name of ['name', 'note']) column(Order, name, { ...text, unique: name === 'name' });
  column(Order, 'deletedAt', { name: 'deleted_at', nullable: true }, 'deleteDate');
  relation(Order, 'parent', 'many-to-one', Order, 'parent_id', { isTreeParent: tree });
  relation(Order, 'items', 'one-to-many', Item, undefined, { inverseSideProperty: 'order' });
  relation(Order, 'tags', 'many-to-many', Tag);
  const joins = { joinColumns: [{ name: 'order_id' }], inverseJoinColumns: [{ name: 'tag_id' }] };
  if (tree) {
    relation(Order, 'children', 'one-to-many', Order, undefined, {
      isTreeChildren: true,
      inverseSideProperty: 'parent',
    });
    args.trees.push({ target: Order, type: 'materialized-path' });
  } else column(Order, 'ref', text);
  args.joinTables.push({ target: Order, propertyName: 'tags', name: 'order_tags', ...joins });
  if (inherit) {
    args.inheritances.push({ target: Order, pattern: 'STI', column: { name: 'kind', type: 'varchar' } });
    for (const target of [Gift, Loan]) args.tables.push({ target, type: 'entity-child' });
  } else column(Order, 'kind', { ...text, default: 'plain' });
  if (listener) {
    Order.prototype.beforeInsert = listener;
    args.entityListeners.push({ target: Order, propertyName: 'beforeInsert', type: 'before-insert' });
  }
  column(Profile, 'id', { type: Number, primary: true });
  column(Profile, 'name', text);
  relation(Profile, 'order', 'one-to-one', Order, 'id');
  for (const [target, name] of [
    [Item, 'items'],
    [Tag, 'tags'],
  ]) {
    args.tables.push({ target, name, type: 'regular' });
    const wide = {
      type: database === 'oracle' ? 'number' : database === 'sqlite' && !sequences ? 'integer' : 'bigint',
      transformer,
    };
    column(target, 'id', { type: Number, primary: true, ...(target === Item && wide) });
    if (!sequences) args.generations.push({ target, propertyName: 'id', strategy: 'increment' });
    column(target, 'name', text);
  }
  relation(Item, 'order', 'many-to-one', Order, 'order_id', { inverseSideProperty: 'items' });
  return { Base, Order, Gift, Loan, Profile, entities: [Order, Profile, ...(inherit ? [Gift, Loan] : []), Item, Tag] };
}

async function connect(world) {
  const { database, url, file, mysqlType = 'mysql', tree } = world;
  const model = declare(world);
  const place =
    {
      postgres: { type: 'postgres', url, extra: { max: 2 } },
      mysql: { type: mysqlType, url, extra: { connectionLimit: 2 } },
      sqlite: { type: 'better-sqlite3', database: file },
    }[database] ?? typeormOptions(database, url);
  const dataSource = new DataSource({ ...place, entities: model.entities });
  if (tree) dataSource.namingStrategy.materializedPathColumnName = 'ref';
  return { ...model, dataSource: await dataSource.initialize() };
}

async function open(world) {
  const { sequences, database, subscriber, bind } = world;
  const app = await connect(world);
  const { dataSource, Base, Order } = app;
  if (sequences) {
    useIds(dataSource, [
      [bind?.(app) ?? Base, sequences.orders],
      ['Item', sequences.items],
      ['Tag', sequences.tags],
    ]);
  }
  if (subscriber) dataSource.subscribers.push(subscriber);
  const orders = dataSource.getRepository(Order);
  return {
    ...app,
    orders,
    items: dataSource.getRepository('Item'),
    into: (rows, columns) => dataSource.createQueryBuilder().insert().into(Order, columns).values(rows),
    insert: (rows) => orders.save(rows),
    upsert: (row) => orders.upsert(row, ['name']),
    insertUnlessThere: (rows) => orders.createQueryBuilder().insert().values(rows).orIgnore().execute(),
    transaction: (body) => dataSource.transaction((manager) => body((rows) => manager.insert(Order, rows))),
    // TypeORM would read the row back, and so fix the snapshot itself.
    ignoringIn: (body) =>
      dataSource.transaction((manager) =>
        body(
          (rows) =>
            manager.createQueryBuilder().insert().into(Order).values(rows).orIgnore().updateEntity(false).execute(),
          (text) => manager.query(text),
        ),
      ),
    close: () => dataSource.destroy(),
    database,
  };
}

/** An insert's result and its rows. A driver's own result is cut down to the key that it reports. */
async function reported(rows, insert) {
  const { identifiers, generatedMaps, raw } = await insert(rows);
  const keys = Array.isArray(raw) ? raw.map((row) => row.id) : (raw?.insertId ?? raw);
  return { rows: [rows].flat().map(({ id }) => id), identifiers, maps: generatedMaps.map(({ id }) => id), keys };
}

const inserting =
  (rows, build = (insert) => insert) =>
  ({ into }) =>
    reported(structuredClone(rows), (given) => build(into(given)).execute());
const upserting =
  (rows, options = ['name']) =>
  ({ orders }) =>
    reported(structuredClone(rows), (given) => orders.upsert(given, options));

/** Without RETURNING, TypeORM works generated keys out from the last one, and so gets them wrong once a row is met. */
function trueKeys(...names) {
  const rows = names.map((name) => (name ? `number <orders:${name}>` : null));
  return (database, { returned }) =>
    (database !== 'postgres' || names.includes(null)) && {
      error: undefined,
      returned: {
        rows,
        identifiers: rows.map((id) => (id ? { id } : {})),
        maps: rows,
        keys: database === 'postgres' ? returned.keys : expect.anything(),
      },
    };
}

const both =
  (name) =>
  async ({ orders }) => {
    const [saved, inserted] = [orders.create({ name: `${name} 1` }), orders.create({ name: `${name} 2` })];
    await orders.save(saved);
    await orders.insert(inserted);
    return [saved, inserted].map(({ id, ref }) => ({ id, ref }));
  };

compare(
  'TypeORM',
  [...databasesFor(), ...unrun('mssql', 'oracle')],
  open,
  {
    'save with cascades': ({ orders }) =>
      orders.save({ name: 'a', items: [{ name: 'x' }, { name: 'y' }], parent: { name: 'p' } }),
    'save with no listeners, in chunks': ({ orders }) =>
      orders.save([{ name: 'a' }, { name: 'b', id: null }], { listeners: false, chunk: 1 }),
    'save of an empty entity': ({ dataSource }) => dataSource.getRepository('Tag').save({}),
    'save of rows that point at each other': async ({ orders }) => {
      const [a, b] = [orders.create({ name: 'a' }), orders.create({ name: 'b' })];
      [a.parent, b.parent] = [b, a];
      return (await orders.save([a, b])).map(({ id }) => id);
    },
    'save that fails': async ({ orders }) => {
      const order = { name: 'old' };
      return [await orders.save(order).catch(({ name }) => name), order];
    },
    'a key shared with a related row': ({ dataSource, Profile }) =>
      dataSource.getRepository(Profile).save({ name: 'p', order: { name: 'a' } }),
    'a tree': {
      setUp: { tree: true },
      run: async ({ orders }) => (await orders.save({ name: 'a', children: [{ name: 'b' }] })).id,
    },
    'heirs in one table, with one of them named': {
      setUp: { inherit: true, bind: ({ Gift }) => Gift },
      run: ({ dataSource: { manager }, Gift, Loan }) =>
        manager.save([manager.create(Gift, { name: 'g' }), manager.create(Loan, { name: 'l' })]),
    },
    'a transformer, saved twice': {
      setUp: { transformer: toBigint },
      run: async ({ items }) => items.save(Object.assign(await items.save({ name: 'x' }), { name: 'y' })),
    },
    'after destroy() and initialize()': async ({ dataSource, Order }) => {
      await dataSource.destroy();
      return (await dataSource.initialize()).getRepository(Order).save({ name: 'a' });
    },
    'insert of one row': inserting({ name: 'a' }),
    'insert of several': inserting([{ name: 'a' }, { name: 'b' }]),
    "insert on MariaDB's own driver": {
      on: ['mysql'],
      setUp: { mysqlType: 'mariadb' },
      run: inserting([{ name: 'a' }, { name: 'b' }]),
    },
    'insert of one object twice': async ({ dataSource }) =>
      (await dataSource.manager.insert('Tag', Array(2).fill({ name: null }))).identifiers.length,
    'one object in three inserts at once': async ({ dataSource: { manager } }) => {
      const row = { name: null };
      await Promise.all([1, 2, 3].map(() => manager.insert('Tag', row)));
      return manager.countBy('Tag', { id: row.id });
    },
    'one object in two saves at once': {
      on: ['postgres', 'mysql'],
      run: async ({ dataSource: { manager } }) => {
        const row = { name: null };
        await Promise.all([1, 2].map(() => manager.save('Tag', row)));
        return manager.countBy('Tag', { id: row.id });
      },
    },
    'an object that is inserted, and then upserted by its key': {
      on: ['mysql', 'sqlite'],
      run: async ({ orders }) => {
        const row = { name: 'a' };
        await orders.insert(row);
        await orders.upsert(Object.assign(row, { name: 'b' }), ['id']);
      },
    },
    'an object that is inserted, deleted and inserted again': {
      on: ['mysql', 'sqlite'],
      run: async ({ orders }) => {
        const row = { name: 'a' };
        const [{ id }] = (await orders.insert(row)).identifiers;
        await orders.delete(id);
        await orders.insert(row);
        return row.id === id;
      },
    },
    'insert with a column list': ({ into }) => reported({ name: 'a', id: 5 }, (row) => into(row, ['name']).execute()),
    'insert with DEFAULT as the key': {
      on: ['postgres', 'mysql'],
      run: async ({ into }) => void (await into({ name: 'a', id: () => 'DEFAULT' }).execute()),
    },
    'insert that updates no entity': inserting({ name: 'a' }, (insert) => insert.updateEntity(false)),
    'insert with returning': {
      on: ['postgres'],
      run: inserting({ name: 'a' }, (insert) => insert.returning(['name'])),
    },
    'insert that fails': { fails: ALL, run: inserting({ name: 'old' }) },
    'insert in a WITH clause, twice': {
      on: ['postgres'],
      run: async ({ dataSource }) => {
        const insert = dataSource.createQueryBuilder().insert().into('Tag').values({ name: null }).returning(['id']);
        const select = dataSource
          .createQueryBuilder()
          .addCommonTableExpression(insert, 'made')
          .select('*')
          .from('made', 'made');
        return [await select.getRawMany(), await select.getRawMany()];
      },
    },
    'upsert of a new row': upserting({ name: 'a', note: 'new' }),
    'upsert that meets a row': {
      fails: ['sqlite'],
      run: upserting({ name: 'old', note: 'met' }),
      instead: trueKeys('old'),
    },
    'upsert of new and old rows': {
      run: upserting([
        { name: 'a', note: 'new' },
        { name: 'old', note: 'met' },
      ]),
      instead: trueKeys('a', 'old'),
    },
    "upsert on MariaDB's own driver": {
      on: SET === 'oldest' || !IS_MARIADB ? [] : ['mysql'],
      setUp: { mysqlType: 'mariadb' },
      run: upserting([
        { name: 'a', note: 'new' },
        { name: 'old', note: 'met' },
      ]),
    },
    // On PostgreSQL, TypeORM drops a value that is given for a generated key.
    'upsert by the key': {
      on: ['mysql', 'sqlite'],
      run: async ({ orders }) => void (await orders.upsert({ id: OLD, note: 'met' }, ['id'])),
    },
    'upsert with a key, of a row that has another': {
      run: async ({ orders }) => {
        const row = { id: OLD + 900, name: 'old', note: 'met' };
        return [(await orders.upsert(row, ['name'])).identifiers, row.id];
      },
      instead: () => ({ returned: [[{ id: 'number <orders:old>' }], 'number <orders:old>'] }),
    },
    'upsert that passes over some rows, and updates others': {
      on: ['postgres'],
      run: async ({ orders }) => {
        await orders.insert({ name: 'b', note: 'b' });
        const rows = [
          { name: 'old', note: 'before' },
          { name: 'b', note: 'changed' },
          { name: 'c', note: 'new' },
        ];
        await orders.upsert(rows, { conflictPaths: ['name'], skipUpdateIfNoValuesChanged: true });
        return rows.map(({ id, kind }) => [id, kind]);
      },
      instead: () => ({
        returned: [
          [null, null],
          ['number <orders:b>', 'plain'],
          ['number <orders:c>', 'plain'],
        ],
      }),
    },
    'upsert of the key alone': {
      run: async ({ orders }) => {
        const rows = [{ name: 'old', ref: '"id" = EXCLUDED."id"' }];
        for (const insert of [
          orders.createQueryBuilder('o').insert(),
          orders.manager.createQueryBuilder().insert().into('Order'),
        ])
          await insert.values(structuredClone(rows)).orUpdate(['id'], ['name']).updateEntity(false).execute();
      },
    },
    'upsert of the key alone, with bad data': {
      fails: ['postgres', 'mysql'],
      run: inserting({ name: 'a', note: TOO_LONG }, (insert) => insert.orUpdate(['id'], ['name'])),
    },
    'orIgnore of a new row': inserting({ name: 'a' }, (insert) => insert.orIgnore()),
    'orIgnore of old and new rows': {
      run: inserting([{ name: 'old' }, { name: 'a' }], (insert) => insert.orIgnore()),
      instead: trueKeys(null, 'a'),
    },
    'a listener that reads the key': {
      setUp: {
        listener() {
          this.ref = `O-${this.id}`;
        },
      },
      run: both('a'),
      instead: (_, { returned, stored }) => ({
        returned: returned.map(({ id }) => ({ id, ref: id.replace('number ', 'O-') })),
        stored: stored.map((row) => row.replace('O-undefined', `O-${/<.*?>/.exec(row)}`)),
      }),
    },
    'a listener that sets the key': {
      on: ['mysql', 'sqlite'],
      setUp: {
        listener() {
          this.id = Number(this.name.at(-1));
        },
      },
      run: async (app) => void (await both('a')(app)),
    },
    'a subscriber that clears the key': {
      setUp: { subscriber: { beforeInsert: async ({ entity }) => void delete entity.id } },
      run: both('a'),
    },
    'a subscriber that inserts rows of its own': {
      setUp: {
        subscriber: {
          afterInsert: ({ entity, manager, metadata }) =>
            metadata.name === 'Order' && manager.insert('Item', { name: entity.name, order: { id: entity.id } }),
        },
      },
      run: both('a'),
    },
  },
  (worlds, database) => {
    it('refuses two sequences for two entities of one table, before it draws a key', async () => {
      const { dataSource, Gift, Loan } = await connect({ ...worlds.plugin, sequences: {}, inherit: true });
      onTestFinished(() => dataSource.destroy());
      const ids = createAllocator({ store: memoryStore() });
      useIds(
        dataSource,
        [Gift, Loan].map((target) => [target, ids.sequence(target.name)]),
      );
      for (const target of [Gift, Loan])
        await expect(dataSource.manager.save(target, {})).rejects.toThrow(/two sequences/);
      expect(await ids.list()).toEqual([]);
    });

    it.each([
      [{}, ({ Order }) => [Order], database === 'postgres' ? /@PrimaryColumn/ : /FIRST remove .* drop the column/],
    ])('refuses at start-up, case %#', async (setUp, targets, cause) => {
      const app = await connect({ ...worlds.plugin, ...setUp });
      onTestFinished(() => app.dataSource.destroy());
      const ids = createAllocator({ store: memoryStore() });
      expect(() =>
        useIds(
          app.dataSource,
          targets(app).map((target) => [target, ids.sequence(target.name)]),
        ),
      ).toThrow(cause);
    });
  },
);
