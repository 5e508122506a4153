import { BigIntType, EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { expect, it, onTestFinished } from 'vitest';
import { useIds } from '../../src/orm/mikro-orm.js';
import { onEach } from '../support/databases.js';
import { HUGE, itKeepsThePluginRules, shop } from './shop.js';

function schemas(id) {
  class Base {}
  class Order extends Base {}
  class Tag extends Base {}
  class Line {}
  const note = { type: 'text', nullable: true };
  const key = (type) => ({ type, primary: true, autoincrement: false });
  const entities = [
    new EntitySchema({ class: Base, abstract: true, properties: { note } }),
    new EntitySchema({
      class: Order,
      tableName: 'orders',
      properties: {
        id: { ...key('integer'), ...id },
        item: { type: 'text', unique: true },
        lines: { kind: '1:m', entity: () => Line, mappedBy: 'order' },
        tags: {
          kind: 'm:n',
          entity: () => Tag,
          pivotTable: 'order_tags',
          joinColumn: 'order_id',
          inverseJoinColumn: 'tag_id',
        },
      },
    }),
    new EntitySchema({ class: Tag, tableName: 'tags', properties: { id: key(new BigIntType('string')) } }),
    new EntitySchema({
      class: Line,
      tableName: 'lines',
      properties: { lineNo: key(new BigIntType()), note, order: { kind: 'm:1', entity: () => Order, nullable: true } },
    }),
  ];
  return { Base, Order, Tag, entities };
}

onEach(['postgres'], 'MikroORM', (sandbox) => {
  async function connect(id = {}) {
    const db = await sandbox();
    const place = await shop(db);
    const model = schemas(id);
    const orm = await MikroORM.init({
      clientUrl: db.url,
      schema: place.schema,
      entities: model.entities,
      pool: { min: 0, max: 2 },
    });
    onTestFinished(() => orm.close());
    return { ...place, ...model, orm };
  }

  async function open() {
    const place = await connect();
    const { orm, sequences, Base, Order, Tag, entities } = place;
    useIds(orm, [
      [Base, sequences.orders],
      [Tag, sequences.tags],
      [entities[3], sequences.lines],
    ]);
    const insertWith = async (em, rows) => {
      const created = rows.map((row) => em.create(Order, row));
      await em.flush();
      return created;
    };
    return {
      ...place,
      insert: (rows) => insertWith(orm.em.fork(), rows),
      upsert: (row) => orm.em.fork().upsert(Order, row, { onConflictFields: ['item'] }),
      transaction: (body) => orm.em.fork().transactional((em) => body((rows) => insertWith(em, rows))),
      saveFamily: (em = orm.em.fork()) =>
        insertWith(em, [{ item: 'a', lines: [{ note: 'x' }, { note: 'y' }], tags: [{ note: 't' }] }]),
    };
  }

  itKeepsThePluginRules(open);

  it('leaves entities typed as mapped, in the identity map, and with nothing more to flush', async () => {
    const { orm, saveFamily, Order } = await open();
    const em = orm.em.fork();
    const [order] = await saveFamily(em);
    expect([order.id, order.lines[0].lineNo, order.tags[0].id]).toEqual([1, HUGE, '500']);
    expect(await em.findOne(Order, 1)).toBe(order);
    em.getUnitOfWork().computeChangeSets();
    expect(em.getUnitOfWork().getChangeSets()).toEqual([]);
  });

  it('points an existing child at a new parent', async () => {
    const { orm, saveFamily, Order, rows } = await open();
    const em = orm.em.fork();
    const [order] = await saveFamily(em);
    order.lines[1].order = em.create(Order, { item: 'b' });
    await em.flush();
    expect(await rows('SELECT order_id FROM lines ORDER BY line_no')).toEqual([[1], [2]]);
  });

  it("reports each row's real key from upserts, and fails loudly where it is bypassed", async () => {
    const { orm, Order, upsert, schema } = await open();
    expect([(await upsert({ item: 'a' })).id, (await upsert({ item: 'a', note: 'x' })).id]).toEqual([1, 1]);
    const many = await orm.em.fork().upsertMany(Order, [
      { item: 'b', note: 'y' },
      { item: 'a', note: 'y' },
    ]);
    expect(many.map(({ id }) => id)).toEqual([3, 1]);
    await expect(orm.em.execute(`INSERT INTO ${schema}.orders (item) VALUES ('c')`)).rejects.toThrow(/not-null/);
  });

  it('refuses an auto-increment key at start-up', async () => {
    const { orm, Order, sequences } = await connect({ autoincrement: true });
    expect(() => useIds(orm, [[Order, sequences.orders]])).toThrow(/autoincrement: false/);
  });
});
