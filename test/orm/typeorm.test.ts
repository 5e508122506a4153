import { DataSource, EntitySchema } from 'typeorm';
import { expect, it, onTestFinished } from 'vitest';
import { useIds } from '../../src/orm/typeorm.js';
import { onEach } from '../support/databases.js';
import { HUGE, itKeepsThePluginRules, shop } from './shop.js';

class Base {}
class Order extends Base {}
class Tag extends Base {}

const note = { type: String, nullable: true };
const schemas = (id = {}) => [
  new EntitySchema({
    name: 'Order',
    target: Order,
    tableName: 'orders',
    columns: { id: { type: Number, primary: true, ...id }, item: { type: String }, note },
    relations: {
      lines: { type: 'one-to-many', target: 'Line', inverseSide: 'order', cascade: true },
      tags: {
        type: 'many-to-many',
        target: 'Tag',
        cascade: true,
        joinTable: { name: 'order_tags', joinColumn: { name: 'order_id' }, inverseJoinColumn: { name: 'tag_id' } },
      },
    },
  }),
  new EntitySchema({
    name: 'Tag',
    target: Tag,
    tableName: 'tags',
    columns: { id: { type: 'bigint', primary: true }, note },
  }),
  new EntitySchema({
    name: 'Line',
    tableName: 'lines',
    columns: { lineNo: { name: 'line_no', type: 'bigint', primary: true }, note },
    relations: { order: { type: 'many-to-one', target: 'Order', joinColumn: { name: 'order_id' } } },
  }),
];

onEach(['postgres'], 'TypeORM', (sandbox) => {
  async function connect(entities = schemas()) {
    const place = await shop(await sandbox());
    const dataSource = await new DataSource({ type: 'postgres', url: place.url, entities, poolSize: 2 }).initialize();
    onTestFinished(() => dataSource.destroy());
    return { ...place, dataSource, entities, orders: dataSource.getRepository(Order) };
  }

  async function open() {
    const place = await connect();
    const { dataSource, sequences, entities, orders } = place;
    useIds(dataSource, [
      [Base, sequences.orders],
      [Tag, sequences.tags],
      [entities[2], sequences.lines],
    ]);
    return {
      ...place,
      insert: (rows) => orders.save(rows),
      upsert: (row) => orders.upsert(row, ['item']),
      transaction: (body) => dataSource.transaction((manager) => body((rows) => manager.insert(Order, rows))),
      saveFamily: (options) =>
        orders.save({ item: 'a', lines: [{ note: 'x' }, { note: 'y' }], tags: [{ note: 't' }] }, options),
    };
  }

  itKeepsThePluginRules(open);

  it.each([{}, { listeners: false }])(
    'puts the keys on the saved entities as they would be read back, with %o',
    async (options) => {
      const { saveFamily, rows } = await open();
      expect(await saveFamily(options)).toMatchObject({
        id: 1,
        lines: [{ lineNo: `${HUGE}` }, {}],
        tags: [{ id: '500' }],
      });
      expect(await rows('SELECT * FROM order_tags')).toEqual([[1, '500']]);
    },
  );

  it('serves many entities through a base class', async () => {
    const { dataSource, sequences, orders } = await connect();
    useIds(dataSource, [[Base, sequences.orders]]);
    expect(await orders.save({ item: 'a', tags: [{ note: 't' }] })).toMatchObject({ id: 1, tags: [{ id: '2' }] });
  });

  it('covers the query builder, with a column list and without listeners', async () => {
    const { orders, rows } = await open();
    const insert = () => orders.createQueryBuilder().insert();
    const { identifiers } = await insert()
      .into(Order, ['item'])
      .values([{ item: 'a' }, { item: 'b' }])
      .callListeners(false)
      .execute();
    expect([identifiers, await rows('SELECT id FROM orders')]).toEqual([
      [{ id: 1 }, { id: 2 }],
      [[1], [2]],
    ]);
    // Early versions have no INSERT ... SELECT.
    if (!insert().valuesFromSelect) return;
    const copy = insert()
      .into(Order, ['item'])
      .valuesFromSelect((select) => select.select('o.note').from(Order, 'o'));
    await expect(copy.execute()).rejects.toThrow(/cannot be given keys/);
  });

  it("reports the row's real key from an upsert, or none", async () => {
    const { orders } = await open();
    await orders.insert({ item: 'a' });
    const met = { item: 'a', note: 'met' };
    expect([(await orders.upsert([{ item: 'b' }, met], ['item'])).identifiers, met.id]).toEqual([
      [{ id: 2 }, { id: 1 }],
      1,
    ]);
    const unchanged = { item: 'a', note: 'met' };
    const { identifiers } = await orders.upsert(unchanged, {
      conflictPaths: ['item'],
      skipUpdateIfNoValuesChanged: true,
    });
    expect([identifiers, unchanged.id]).toEqual([[{}], undefined]);
  });

  it.each([
    [{ generated: 'increment' }, (sequence) => [Order, sequence], /@PrimaryColumn/],
    [{ insert: false }, (sequence) => [Order, sequence], /@PrimaryColumn/],
    [{}, (sequence) => [Order, { sequence, key: 'nope' }], /no column "nope"/],
    [{}, (sequence) => [class Stranger {}, sequence], /"Stranger" is neither/],
    [{}, () => [Order, 'orders'], /needs a sequence/],
  ])('refuses at start-up, case %#', async (id, pair, cause) => {
    const { dataSource, sequences } = await connect(schemas(id));
    expect(() => useIds(dataSource, [pair(sequences.orders)])).toThrow(cause);
  });
});
