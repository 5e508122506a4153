import { join } from 'node:path';
import { DataTypes, Model, Sequelize } from 'sequelize';
import { expect, it } from 'vitest';
import { createAllocator, memoryStore } from '../../../src/index.js';
import { useIds } from '../../../src/orm/sequelize.js';
import { sequelizeOptions } from '../../support/driver-options.js';
import { databasesFor, HOME, load, UNRUN, unrun } from '../versions.js';
import { compare, OLD, TOO_LONG } from './compare.js';

async function open({ database, url, file, sequences, quoteIdentifiers = true, tableName }) {
  const options = {
    quoteIdentifiers,
    logging: false,
    pool: { max: 2 },
    define: { timestamps: false, underscored: true },
  };
  const sequelize =
    database === 'sqlite'
      ? new Sequelize({
          ...options,
          dialect: 'sqlite',
          storage: file,
          dialectModule: load('sqlite3', join(HOME, '../oldest')),
        })
      : UNRUN.includes(database)
        ? new Sequelize({ ...options, ...sequelizeOptions(database, url) })
        : new Sequelize(url, options);
  class Base extends Model {}
  const define = (modelName, type, attributes, rest) => {
    const id = { type, primaryKey: true, allowNull: false, autoIncrement: !sequences && modelName !== 'profile' };
    return class extends Base {}.init({ id, name: DataTypes.STRING, ...attributes }, { sequelize, modelName, ...rest });
  };
  const text = DataTypes.STRING;
  const softDeleted = { timestamps: true, paranoid: true, createdAt: false, updatedAt: false };
  const Order = define(
    'order',
    DataTypes.INTEGER,
    { name: { type: text, unique: true }, note: text, ref: text },
    { ...softDeleted, tableName },
  );
  const Item = define('item', DataTypes.BIGINT);
  const [Tag, OrderTag, Profile] = ['tag', 'order_tag', 'profile'].map((name) => define(name, DataTypes.INTEGER));
  Order.hasMany(Item);
  Item.belongsTo(Order);
  Order.belongsToMany(Tag, { through: OrderTag });
  Order.hasOne(Profile, { foreignKey: 'id' });
  if (sequences) {
    const { orders, items, tags, order_tags } = sequences;
    useIds(sequelize, [
      [Base, orders],
      [Item, items],
      [Tag, tags],
      [OrderTag, order_tags],
    ]);
  }
  return {
    sequelize,
    Order,
    Item,
    Tag,
    Profile,
    insert: (rows) => Order.bulkCreate(rows),
    upsert: (row) => Order.upsert(row),
    insertUnlessThere:
      ['postgres', 'mysql', 'sqlite'].includes(database) &&
      ((rows) => Order.bulkCreate(rows, { ignoreDuplicates: true })),
    transaction: (body) => sequelize.transaction((transaction) => body(([row]) => Order.create(row, { transaction }))),
    ignoringIn: (body) =>
      sequelize.transaction((transaction) =>
        body(
          (rows) => Order.bulkCreate(rows, { ignoreDuplicates: true, transaction }),
          (text) => sequelize.query(text, { transaction }),
        ),
      ),
    close: () => sequelize.close(),
  };
}

const family = (name) => ({ name, items: [{ name: `${name} x` }], tags: [{ name: `${name} t` }] });
const keysOf = (instances) => instances.map(({ id }) => id);
const bulk =
  (rows, options) =>
  async ({ Order }) =>
    keysOf(await Order.bulkCreate(rows, options));
const upserting =
  (row, options) =>
  async ({ Order }) => {
    const [order, created] = await Order.upsert(row, options);
    return [order.id, created];
  };
const key = (name) => name && `number <orders:${name}>`;

/** Without RETURNING, Sequelize counts generated keys on from one, and so gets them wrong once a row is met. */
const trueKeys =
  (...names) =>
  (database) =>
    database !== 'postgres' && { returned: names.map(key) };

/** There an upsert reports an earlier insert's key, or in early versions none. */
const trueKeyOnSqlite =
  (name) =>
  (database, { returned }) =>
    database === 'sqlite' && { returned: [key(name), returned[1]] };

/** With a hook on the model and one on the instance of Sequelize, which runs later. */
const hooked =
  (hook) =>
  async ({ sequelize, Order }) => {
    Order.addHook('beforeCreate', hook);
    sequelize.addHook('beforeBulkCreate', (instances) => instances.forEach(hook));
    return keysOf([await Order.create({ name: '1' }), ...(await Order.bulkCreate([{ name: '2' }]))]);
  };

compare(
  'Sequelize',
  [...databasesFor('postgres', 'mysql'), ...unrun('mssql', 'oracle')],
  open,
  {
    'create with includes': ({ Order, Item, Tag }) => Order.create(family('a'), { include: [Item, Tag] }),
    'create with a parent': ({ Order, Item }) => Item.create({ name: 'x', order: { name: 'a' } }, { include: [Order] }),
    'create of nothing': ({ Tag }) => Tag.create(),
    'create without hooks': ({ Order }) => Order.create({ name: 'a', id: null }, { hooks: false }),
    'create with DEFAULT as the key': {
      on: ['postgres'],
      run: ({ Order }) => Order.create({ name: 'a', id: Sequelize.literal('DEFAULT') }),
    },
    'save with fields that shut the key out': {
      run: async ({ Order }) => keysOf([await Order.build({ name: 'a', id: 5 }).save({ fields: ['name'] })]),
      instead: trueKeys('a'),
    },
    'save that fails': async ({ Order }) => {
      const order = Order.build({ name: 'old' });
      return [await order.save().catch(({ name }) => name), order.id];
    },
    'validate alone': {
      async run({ Order }) {
        const order = Order.build({ name: 'a' });
        await order.validate();
        return order.id;
      },
      instead: () => ({ returned: 'number <no row>' }),
    },
    'a key shared with a related row': ({ Order, Profile }) =>
      Order.create({ name: 'a', profile: { name: 'p' } }, { include: [Profile] }),
    'the methods of associations': async ({ Order, Tag }) => {
      const order = await Order.findByPk(OLD);
      return [await order.createItem({ name: 'x' }), keysOf(await order.addTags([await Tag.create({ name: 't' })]))];
    },
    'findOrCreate and findCreateFind': async ({ Order }) => [
      await Order.findOrCreate({ where: { name: 'a' } }),
      await Order.findCreateFind({ where: { name: 'b' } }),
    ],
    'bulkCreate with includes': ({ Order, Item, Tag }) => Order.bulkCreate([family('a')], { include: [Item, Tag] }),
    'bulkCreate with validation and no hooks': bulk([{ name: 'a' }, { name: 'b' }], { validate: true, hooks: false }),
    'bulkCreate with individual hooks': bulk([{ name: 'a' }, { name: 'b' }], { individualHooks: true }),
    'bulkCreate with fields that shut the key out': {
      run: bulk([{ name: 'a', id: 5 }], { fields: ['name'] }),
      instead: trueKeys('a'),
    },
    updateOnDuplicate: {
      run: bulk([{ name: 'a', note: 'new' }, { name: 'old', note: 'met' }, { name: 'b' }], {
        updateOnDuplicate: ['note'],
      }),
      instead: trueKeys('a', 'old', 'b'),
    },
    'updateOnDuplicate with includes': {
      on: ['postgres', 'mysql'],
      run: async ({ Order, Item }) =>
        keysOf(
          await Order.bulkCreate([{ ...family('old'), note: 'met' }], { updateOnDuplicate: ['note'], include: [Item] }),
        ),
    },
    'updateOnDuplicate of the key alone': {
      run: bulk([{ name: 'a' }, { name: 'old' }, { name: 'b' }], { updateOnDuplicate: ['id'] }),
      instead: () => ({ returned: ['a', 'old', 'b'].map(key) }),
    },
    'updateOnDuplicate of the key alone, with bad data': {
      on: ['postgres', 'mysql'],
      fails: ['postgres', 'mysql'],
      run: bulk([{ name: 'a', note: TOO_LONG }], { updateOnDuplicate: ['id'] }),
    },
    'updateOnDuplicate with text that looks like its own SQL': {
      run: bulk(
        ['DO UPDATE SET "id"=EXCLUDED."id"', '`id`=VALUES(`id`)', '`id`=EXCLUDED.`id`'].map((ref, at) => ({
          name: `${at}`,
          ref,
        })),
        { updateOnDuplicate: ['ref'] },
      ),
    },
    'updateOnDuplicate with a key, of a row that has another': {
      run: bulk([{ id: OLD + 900, name: 'old', note: 'met' }], { updateOnDuplicate: ['note'] }),
      instead: () => ({ returned: [key('old')] }),
    },
    'names that are not quoted': {
      on: ['postgres'],
      setUp: { quoteIdentifiers: false, tableName: 'Orders' },
      run: async ({ Order }) => [
        (await Order.create({ name: 'a' })).id,
        (await Order.upsert({ name: 'b' }))[0].id,
        keysOf(await Order.bulkCreate([{ name: 'c' }], { ignoreDuplicates: true })),
      ],
    },
    ignoreDuplicates: {
      run: bulk([{ name: 'old' }, { name: 'a' }], { ignoreDuplicates: true }),
      instead: () => ({ returned: [null, key('a')] }),
    },
    'upsert of a new row': { run: upserting({ name: 'a', note: 'new' }), instead: trueKeyOnSqlite('a') },
    'upsert that meets a row': {
      run: upserting({ name: 'old', note: 'met' }),
      instead: trueKeyOnSqlite('old'),
    },
    'upsert by the key': {
      run: upserting({ id: OLD, name: 'renamed' }),
      instead: (_, { returned }) => ({ returned: [key('renamed'), returned[1]] }),
    },
    'upsert with a null key': { run: upserting({ id: null, name: 'a' }), instead: trueKeyOnSqlite('a') },
    'hooks that set the key': hooked((order) => {
      order.id = Number(order.name);
    }),
    'hooks that clear the key': hooked((order) => order.set('id', null)),
    'hooks that read the key': {
      run: hooked((order) => order.set('ref', `O-${order.id}`)),
      instead: (_, { stored }) => ({ stored: stored.map((row) => row.replace('O-null', `O-${/<.*?>/.exec(row)}`)) }),
    },
    'a hook that adds a row': async ({ Order }) => {
      Order.addHook('beforeBulkCreate', (orders) => void orders.push(Order.build({ name: 'added' })));
      return keysOf(await Order.bulkCreate([{ name: 'a' }]));
    },
  },
  (worlds) => {
    it('refuses two sequences for two models of one table', async () => {
      const ids = createAllocator({ store: memoryStore() });
      const sequences = Object.fromEntries(
        ['orders', 'items', 'tags', 'order_tags'].map((name) => [name, ids.sequence(name)]),
      );
      const { sequelize, close } = await open({ ...worlds.plugin, sequences });
      const Twin = sequelize.define(
        'twin',
        { id: { type: DataTypes.INTEGER, primaryKey: true } },
        { tableName: 'orders' },
      );
      useIds(sequelize, [[Twin, ids.sequence('twins')]]);
      await expect(Twin.create({})).rejects.toThrow(/two sequences/);
      await expect(sequelize.models.order.create({})).rejects.toThrow(/two sequences/);
      await close();
    });
  },
);
