import { AsyncLocalStorage } from 'node:async_hooks';
import { DataTypes, Model, Sequelize } from 'sequelize';
import { expect, it, onTestFinished, vi } from 'vitest';
import { useIds } from '../../src/orm/sequelize.js';
import { onEach } from '../support/databases.js';
import { HUGE, itKeepsThePluginRules, shop } from './shop.js';
import { SET } from './versions.js';

// With CLS, every query inside a transaction's callback joins that transaction unasked.
const storage = new AsyncLocalStorage();
Sequelize.useCLS({
  run: (body) => storage.run(new Map(), body),
  bind: (body) => body,
  get: (key) => storage.getStore()?.get(key),
  set: (key, value) => storage.getStore()?.set(key, value),
});

const key = (type, rest = {}) => ({ type, primaryKey: true, allowNull: false, ...rest });

onEach(['postgres'], 'Sequelize under CLS', (sandbox) => {
  async function connect() {
    const place = await shop(await sandbox());
    const options = { logging: false, pool: { max: 2 }, define: { timestamps: false, underscored: true } };
    const sequelize = new Sequelize(place.url, options);
    sequelize.afterConnect((connection) => connection.query(`SET search_path = ${place.schema}`));
    onTestFinished(() => sequelize.close());
    return { ...place, sequelize };
  }

  async function open() {
    const place = await connect();
    const { sequelize, sequences } = place;
    const note = DataTypes.TEXT;
    const Order = sequelize.define('order', { id: key(DataTypes.INTEGER), item: { type: note, unique: true }, note });
    const Line = sequelize.define('line', { lineNo: key(DataTypes.BIGINT), note });
    const Tag = sequelize.define('tag', { id: key(DataTypes.BIGINT), note });
    Order.hasMany(Line);
    Order.belongsToMany(Tag, { through: 'order_tags' });
    useIds(sequelize, [
      [Order, sequences.orders],
      [Line, sequences.lines],
      ['tag', sequences.tags],
    ]);
    const family = { item: 'a', lines: [{ note: 'x' }, { note: 'y' }], tags: [{ note: 't' }] };
    return {
      ...place,
      Order,
      insert: (rows) => Order.bulkCreate(rows, { validate: true }),
      // Early versions know no conflictFields, and match by a key that is given.
      upsert: ({ id, ...row }) =>
        Order.upsert(SET === 'oldest' || !id ? row : { id, ...row }, { conflictFields: ['item'] }),
      transaction: (body) => sequelize.transaction(() => body(([row]) => Order.create(row))),
      saveFamily: () => Order.create(family, { include: [Line, Tag] }),
      saveFamilies: () => Order.bulkCreate([family], { include: [Line, Tag] }),
    };
  }

  itKeepsThePluginRules(open);

  it('covers includes in bulk, fields, skipped validation, scopes and findOrCreate', async () => {
    const { Order, saveFamilies, rows, sequelize } = await open();
    expect((await saveFamilies())[0].lines[0].lineNo).toBe(`${HUGE}`);
    await Order.create({ item: 'b' }, { fields: ['item'] });
    await Order.bulkCreate([{ item: 'c' }], { fields: ['item'], individualHooks: true });
    await Order.build({ item: 'd' }).save({ validate: false });
    await Order.unscoped().findOrCreate({ where: { item: 'e' } });
    expect([
      (await rows('SELECT id FROM orders ORDER BY item')).flat(),
      await rows('SELECT * FROM order_tags'),
    ]).toEqual([[1, 2, 3, 4, 5], [[1, '500']]]);
    await expect(sequelize.getQueryInterface().bulkInsert('orders', [{ item: 'f' }])).rejects.toThrow(/null value/);
  });

  it('changes no key and draws none in an update, and none in any form of upsert', async () => {
    const { Order, rows, sequences } = await open();
    const order = await Order.create({ item: 'a' });
    await Order.update({ note: 'x' }, { where: {} });
    await order.update({ note: 'y' });
    expect(sequences.orders.stats().issued).toBe(1);
    expect((await Order.upsert({ item: 'a', note: 'z' }))[0].id).toBe(1);
    await Order.bulkCreate([{ item: 'a', note: 'w' }], { updateOnDuplicate: ['id', 'note'] });
    await Order.bulkCreate([{ item: 'a', note: 'v' }], { updateOnDuplicate: ['id'] });
    await Order.upsert({ id: 1, item: 'renamed' });
    expect(await rows('SELECT * FROM orders')).toEqual([[1, 'renamed', 'w']]);
  });

  it('serves many models through a base class, also one defined later', async () => {
    const { sequelize, sequences } = await connect();
    class Base extends Model {}
    class Order extends Base {}
    class Tag extends Base {}
    Order.init({ id: key(DataTypes.INTEGER), item: DataTypes.TEXT }, { sequelize });
    useIds(sequelize, [[Base, sequences.orders]]);
    Tag.init({ id: key(DataTypes.BIGINT) }, { sequelize });
    expect([(await Order.create({ item: 'a' })).id, (await Tag.create()).id]).toEqual([1, '2']);
  });

  it('leaves alone, with a warning, a later heir that has a key of its own', async () => {
    const { sequelize, sequences } = await connect();
    const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warned.mockRestore());
    class Base extends Model {}
    class Order extends Base {}
    Order.init({ id: key(DataTypes.INTEGER), item: DataTypes.TEXT }, { sequelize });
    useIds(sequelize, [[Base, sequences.orders]]);
    const Session = class Session extends Base {}.init({}, { sequelize });
    class Pair extends Base {}
    Pair.init({ a: key(DataTypes.INTEGER), b: key(DataTypes.INTEGER) }, { sequelize });
    await Session.sync();
    expect([(await Session.create()).id, (await Order.create({ item: 'a' })).id]).toEqual([1, 1]);
    expect(warned.mock.calls.map(([message]) => message.split(' gets no keys')[0])).toEqual(['Session', 'Pair']);
  });

  it.each([{}, { id: key(DataTypes.INTEGER, { defaultValue: 0 }) }])(
    'refuses a key that is generated elsewhere, case %#',
    async (attributes) => {
      const { sequelize, sequences } = await connect();
      expect(() => useIds(sequelize, [[sequelize.define('order', attributes), sequences.orders]])).toThrow(
        /no autoIncrement or defaultValue/,
      );
    },
  );
});
