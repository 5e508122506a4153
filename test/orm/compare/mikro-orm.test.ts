import { expect, it, onTestFinished } from 'vitest';
import { createAllocator, memoryStore } from '../../../src/index.js';
import { useIds } from '../../../src/orm/mikro-orm.js';
import { mikroOn } from '../mikro-drivers.js';
import { databasesFor, SET } from '../versions.js';
import { compare, OLD, TOO_LONG } from './compare.js';

async function connect(world) {
  const { MikroORM, EntitySchema, Type, BigIntType, raw, place } = mikroOn(world);
  class Prefixed extends Type {
    convertToJSValue = (id) => (typeof id === 'string' && id.startsWith('t_') ? id : `t_${id}`);
    convertToDatabaseValue = (value) =>
      value === undefined || value === null ? value : Number(String(value).slice(2));
    getColumnType = () => 'integer';
  }
  class Base {}
  class Order extends Base {}
  class Gift extends Order {}
  class Loan extends Order {}
  class Profile extends Base {}
  class Item {}
  class Tag {}
  class OrderTag {}
  const text = { type: 'string', nullable: true };
  const key = (type) => ({ id: { type, primary: true, autoincrement: !world.sequences }, name: text });
  const toOne = (entity, rest) => ({ kind: 'm:1', entity: () => entity, nullable: true, ...rest });
  const heirs = world.inherit ? [Gift, Loan] : [];
  const entities = [
    new EntitySchema({
      class: Order,
      tableName: 'orders',
      ...(world.inherit && { discriminatorColumn: 'kind', discriminatorValue: 'plain' }),
      ...(world.tablePerType && { inheritance: 'tpt' }),
      hooks: { ...world.hooks },
      filters: { alive: { cond: { deletedAt: null }, default: true } },
      properties: {
        ...key('integer'),
        name: { ...text, unique: true },
        note: text,
        ref: text,
        deletedAt: { type: 'datetime', nullable: true },
        parent: toOne(Order),
        items: { kind: '1:m', entity: () => Item, mappedBy: 'order' },
        tags: { kind: 'm:n', entity: () => Tag, pivotEntity: () => OrderTag, fixedOrder: true },
      },
    }),
    ...heirs.map(
      (heir) => new EntitySchema({ class: heir, extends: Order, discriminatorValue: heir.name, properties: {} }),
    ),
    new EntitySchema({
      class: Item,
      tableName: 'items',
      properties: { ...key(new BigIntType()), order: toOne(Order) },
    }),
    new EntitySchema({ class: Tag, tableName: 'tags', properties: key(world.prefixed ? new Prefixed() : 'integer') }),
    new EntitySchema({
      class: OrderTag,
      tableName: 'order_tags',
      properties: { ...key('integer'), order: toOne(Order), tag: toOne(Tag) },
    }),
    new EntitySchema({
      class: Profile,
      tableName: 'profiles',
      properties: {
        order: { kind: '1:1', entity: () => Order, primary: true, owner: true, fieldName: 'id' },
        name: text,
      },
    }),
  ];
  if (world.tablePerType) {
    const properties = { label: text };
    entities.splice(-1, 1, new EntitySchema({ class: Gift, extends: Order, tableName: 'profiles', properties }));
  }
  const orm = await MikroORM.init({ ...place, entities, ensureDatabase: false });
  return { orm, raw, Base, Order, Gift, Loan, Profile, Item, Tag, OrderTag };
}

async function open(world) {
  const app = await connect(world);
  const { orm, Base, Order, Item, Tag, OrderTag } = app;
  const { sequences } = world;
  // Forked first, which must make no difference.
  const em = orm.em.fork();
  if (sequences) {
    useIds(orm, [
      [world.bind?.(app) ?? Base, sequences.orders],
      [Item, sequences.items],
      [Tag, sequences.tags],
      [OrderTag, sequences.order_tags],
    ]);
  }
  async function flush(type, rows, on = em) {
    const created = rows.map((row) => on.create(type, row));
    await on.flush();
    return created;
  }
  return {
    ...app,
    em,
    flush,
    insert: (rows) => flush(Order, rows),
    upsert: (row) => em.upsert(Order, row),
    insertUnlessThere: (rows) => em.createQueryBuilder(Order).insert(rows).onConflict('id').ignore().execute(),
    transaction: (body) => orm.em.fork().transactional((inner) => body((rows) => flush(Order, rows, inner))),
    ignoringIn: (body) =>
      orm.em.fork().transactional((inner) =>
        body(
          (rows) => inner.createQueryBuilder(Order).insert(rows).onConflict('id').ignore().execute(),
          (text) => inner.execute(text),
        ),
      ),
    close: () => orm.close(),
  };
}

const keysOf = (entities) => entities.map(({ id }) => id);
const upserting =
  (row, options) =>
  async ({ em, Order }) =>
    (await em.upsert(Order, { ...row }, options)).id;
const upsertingMany =
  (rows, options) =>
  async ({ em, Order }) =>
    keysOf(await em.upsertMany(Order, structuredClone(rows), options));
const bothWays = async ({ orm, flush, Order }) => [
  keysOf(await flush(Order, [{ name: '1' }])),
  keysOf(await flush(Order, [{ name: '2' }], orm.em.fork({ freshEventManager: true }))),
];

compare(
  'MikroORM',
  [...databasesFor('postgres'), ...(SET === 'newest' ? ['mssql'] : [])],
  open,
  {
    'flush with cascades and a pivot entity': async ({ insert }) => {
      const [order] = await insert([
        {
          name: 'a',
          parent: { name: 'p' },
          items: [{ name: 'x' }, { name: 'y' }],
          tags: [{ name: 't' }, { name: 'u' }],
        },
      ]);
      return [order.id, order.parent.id, keysOf(order.items.getItems()), keysOf(order.tags.getItems())];
    },
    'flush of rows that point at each other': async ({ em, Order }) => {
      const [a, b] = ['a', 'b'].map((name) => em.create(Order, { name }));
      [a.parent, b.parent] = [b, a];
      await em.flush();
      return keysOf([a, b]);
    },
    'a pivot row for rows that exist': async ({ em, flush, Order, Tag }) => {
      const [tag] = await flush(Tag, [{ name: 't' }]);
      (await em.findOne(Order, OLD)).tags.add(tag);
      await em.flush();
    },
    'a key shared with a related row': async ({ em, flush, Order, Profile }) =>
      (await flush(Profile, [{ name: 'p', order: em.create(Order, { name: 'a' }) }]))[0].order.id,
    'heirs in one table, with one of them named': {
      setUp: { inherit: true, bind: ({ Gift }) => Gift },
      run: async ({ flush, Gift, Loan }) =>
        keysOf([...(await flush(Gift, [{ name: 'g' }])), ...(await flush(Loan, [{ name: 'l' }]))]),
    },
    'heirs with tables of their own': {
      on: SET === 'newer-node' ? undefined : [],
      setUp: { tablePerType: true },
      run: async ({ em, flush, Gift }) => [
        keysOf(
          await flush(Gift, [
            { name: 'g', label: 'g' },
            { name: 'h', label: 'h' },
          ]),
        ),
        (await em.upsert(Gift, { name: 'i', label: 'i' })).id,
      ],
    },
    'a custom type': {
      setUp: { prefixed: true },
      run: async ({ em, flush, Tag }) => [
        keysOf(await flush(Tag, [{ name: 't' }])),
        await em.insert(Tag, { name: 'u' }),
      ],
    },
    'a fresh event manager': bothWays,
    'a duplicate': { fails: ['postgres', 'mysql', 'sqlite'], run: ({ insert }) => insert([{ name: 'old' }]) },
    'insert of data': async ({ em, Order, Item }) => [
      await em.insert(Order, { name: 'a' }),
      await em.insert(Item, { name: 'x' }),
    ],
    'insert of an entity': async ({ em, Order }) => {
      const order = em.create(Order, { name: 'a' }, { persist: false });
      return [await em.insert(order), order.id];
    },
    'insertMany of data': {
      run: ({ em, Order }) => em.insertMany(Order, [{ name: 'a' }, { name: 'b' }]),
      instead: (database, { returned }) => database === 'sqlite' && returned && { returned: ['number <orders:a>'] },
    },
    'insertMany of entities': ({ em, Order }) =>
      em.insertMany(['a', 'b'].map((name) => em.create(Order, { name }, { persist: false }))),
    'the query builder': async ({ em, Order }) => {
      const { row, insertId } = await em.createQueryBuilder(Order).insert({ name: 'a' }).execute();
      return row?.id ?? insertId;
    },
    'the query builder, merging': async ({ em, Order }) =>
      void (await em
        .createQueryBuilder(Order)
        .insert({ name: 'old', note: 'met' })
        .onConflict('name')
        .merge()
        .execute()),
    'upsert of a new row': upserting({ name: 'a', note: 'new' }),
    'upsert that meets a row': upserting({ name: 'old', note: 'met' }),
    'upsert by the key': upserting({ id: OLD, note: 'met' }),
    'upsert with nothing to match on': upserting({ note: 'new' }),
    'upsert that ignores': upserting({ name: 'old', note: 'met' }, { onConflictAction: 'ignore' }),
    'upsert with fields to merge': upserting(
      { name: 'old', note: 'met', ref: 'not' },
      { onConflictMergeFields: ['note'] },
    ),
    'upsert of the key alone, with bad data': {
      on: ['postgres', 'mysql'],
      fails: ['postgres', 'mysql'],
      run: upserting({ name: 'a', note: TOO_LONG }, { onConflictMergeFields: ['id'] }),
    },
    'upsert with a key, of a row that has another, and then an edit': {
      run: async ({ em, Order }) => {
        const order = await em.upsert(Order, { id: OLD + 900, name: 'old' }, { onConflictFields: ['name'] });
        order.note = 'edited';
        await em.flush();
        return order.id;
      },
      instead: (_, { stored }) => ({
        returned: 'number <orders:old>',
        stored: stored.map((row) => row.replace('before', 'edited')),
      }),
    },
    'upsertMany with keys, of rows that have others': {
      run: upsertingMany(
        [
          { id: OLD + 900, name: 'old', note: 'met' },
          { id: OLD + 901, name: 'a', note: 'new' },
        ],
        { onConflictFields: ['name'] },
      ),
      instead: () => ({ returned: ['number <orders:old>', 'number <orders:a>'] }),
    },
    'upsert of an entity whose flush has failed, and then an edit': async ({ orm, em, Order }) => {
      const order = em.create(Order, { name: 'old', note: 'met' });
      const left = await em.flush().catch(() => order.id);
      const other = orm.em.fork();
      const stored = await other.upsert(Order, { ...(order.id && { id: order.id }), name: 'old', note: 'met' });
      stored.ref = 'edited';
      await other.flush();
      return [left, stored.id];
    },
    'a flush that fails, and is tried again': async ({ em, Order }) => {
      const order = em.create(Order, { name: 'old', items: [{ name: 'x' }] });
      const left = await em.flush().catch(() => [order.id, order.items[0].id]);
      order.name = 'a';
      await em.flush();
      return [left, order.id, order.items[0].id];
    },
    upsertMany: upsertingMany([
      { name: 'a', note: 'new' },
      { name: 'old', note: 'met' },
    ]),
    'a hook that sets the key': {
      setUp: { hooks: { beforeCreate: [({ entity }) => void Object.assign(entity, { id: Number(entity.name) })] } },
      run: bothWays,
    },
    'a hook that reads the key': {
      setUp: { hooks: { beforeCreate: [({ entity }) => void Object.assign(entity, { ref: `O-${entity.id}` })] } },
      run: bothWays,
      instead: (_, { stored }) => ({
        stored: stored.map((row) => row.replace('O-undefined', `O-${/<.*?>/.exec(row)}`)),
      }),
    },
    'a subscriber that adds rows to the flush': async ({ em, insert, Item }) => {
      em.getEventManager().registerSubscriber({
        onFlush({ uow }) {
          for (const { entity } of uow.getChangeSets())
            uow.computeChangeSet(em.create(Item, { name: 'audit', order: entity }));
        },
      });
      return keysOf(await insert([{ name: 'a' }]));
    },
  },
  (worlds) => {
    it('refuses two sequences for two entities of one table, before it draws a key', async () => {
      const { orm, Gift, Loan } = await connect({ ...worlds.plugin, sequences: {}, inherit: true });
      onTestFinished(() => orm.close());
      const ids = createAllocator({ store: memoryStore() });
      useIds(
        orm,
        [Gift, Loan].map((target) => [target, ids.sequence(target.name)]),
      );
      for (const target of [Gift, Loan])
        await expect(orm.em.fork().insert(target, { name: 'a' })).rejects.toThrow(/two sequences/);
      expect(await ids.list()).toEqual([]);
    });

    it.each([[({ Profile }) => [Profile], /takes its value from a relation/]])(
      'refuses at start-up, case %#',
      async (targets, cause) => {
        const app = await connect({ ...worlds.plugin, sequences: {}, inherit: true });
        onTestFinished(() => app.orm.close());
        const ids = createAllocator({ store: memoryStore() });
        expect(() =>
          useIds(
            app.orm,
            targets(app).map((target) => [target, ids.sequence(target.name)]),
          ),
        ).toThrow(cause);
      },
    );
  },
);
