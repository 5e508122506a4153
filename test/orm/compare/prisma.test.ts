import { join } from 'node:path';
import { expect, it } from 'vitest';
import { withIds } from '../../../src/orm/prisma.js';
import { mssqlConfig } from '../../support/driver-options.js';
import { generatePrismaClient } from '../../support/prisma.js';
import { databasesFor, HOME, load, SET } from '../versions.js';
import { compare, OLD } from './compare.js';
import { FIRST_KEYS } from './world.js';

const models = (key) => `
model Order {
  id       Int        @id ${key}
  name     String?    @unique
  note     String?
  parentId Int?       @map("parent_id")
  parent   Order?     @relation("tree", fields: [parentId], references: [id], onDelete: NoAction, onUpdate: NoAction)
  children Order[]    @relation("tree")
  items    Item[]
  tags     OrderTag[]
  profile  Profile?
  @@map("orders")
}
model Item {
  no      BigInt  @id ${key} @map("id")
  name    String?
  orderId Int?    @map("order_id")
  order   Order?  @relation(fields: [orderId], references: [id])
  @@map("items")
}
model Tag {
  id     Int @id ${key}
  name   String?
  orders OrderTag[]
  @@map("tags")
}
model OrderTag {
  id      Int    @id ${key}
  orderId Int?   @map("order_id")
  tagId   Int?   @map("tag_id")
  order   Order? @relation(fields: [orderId], references: [id])
  tag     Tag?   @relation(fields: [tagId], references: [id])
  @@map("order_tags")
}
model Profile {
  id    Int     @id
  name  String?
  order Order   @relation(fields: [id], references: [id])
  @@map("profiles")
}`;

const clients = new Map();

function clientFor({ database, generated: isGenerated, keepsAutoincrement }) {
  const generated = isGenerated || keepsAutoincrement;
  const folder = join(HOME, `build/prisma-${database}-${generated ? 'generated' : 'plugin'}`);
  if (!clients.has(folder)) {
    const provider = { postgres: 'postgresql', mssql: 'sqlserver' }[database] ?? database;
    const schema = models(generated ? '@default(autoincrement())' : '@default(dbgenerated())');
    generatePrismaClient(folder, schema, { provider, previewFeatures: ['strictUndefinedChecks'] });
    clients.set(folder, load(join(folder, 'generated')));
  }
  return clients.get(folder);
}

function adapterFor({ database, url, file }) {
  if (database === 'postgres') return new (load('@prisma/adapter-pg').PrismaPg)({ connectionString: url, max: 2 });
  if (database === 'mssql') return new (load('@prisma/adapter-mssql').PrismaMssql)(mssqlConfig(url));
  if (database === 'mysql')
    return new (load('@prisma/adapter-mariadb').PrismaMariaDb)(`${url.replace('mysql', 'mariadb')}?connectionLimit=2`);
  const { PrismaLibSql, PrismaLibSQL } = load('@prisma/adapter-libsql');
  return new (PrismaLibSql ?? PrismaLibSQL)({ url: `file:${file}` });
}

/** Hides soft-deleted rows, as Prisma's docs suggest, from every read. */
const hiding = {
  query: {
    order: {
      $allOperations: ({ operation, args, query }) =>
        query(/^(find|aggregate)/.test(operation) ? { ...args, where: { ...args.where, id: 0 } } : args),
    },
  },
};

async function open(world) {
  const { sequences, before = hiding, after = {} } = world;
  const { PrismaClient, Prisma } = clientFor(world);
  const base = new PrismaClient({ adapter: adapterFor(world) });
  const plugin =
    sequences &&
    withIds({
      Order: sequences.orders,
      Item: { sequence: sequences.items, key: 'no' },
      Tag: sequences.tags,
      OrderTag: sequences.order_tags,
    });
  const prisma = base
    .$extends(before)
    .$extends(plugin ?? {})
    .$extends(after);
  const patient = { maxWait: 60_000, timeout: 60_000 };
  return {
    base,
    prisma,
    Prisma,
    insert: (data) => prisma.order.createMany({ data }),
    upsert: (row) => prisma.order.upsert({ where: { name: row.name }, create: row, update: row }),
    insertUnlessThere:
      ['postgres', 'mysql'].includes(world.database) &&
      ((data) => prisma.order.createMany({ data, skipDuplicates: true })),
    transaction: (body) => prisma.$transaction((tx) => body(([data]) => tx.order.create({ data })), patient),
    ignoringIn: (body) =>
      prisma.$transaction(
        (tx) =>
          body(
            (data) => tx.order.createMany({ data, skipDuplicates: true }),
            (text) => (/^SELECT/.test(text) ? tx.$queryRawUnsafe(text) : tx.$executeRawUnsafe(text)),
          ),
        patient,
      ),
    close: () => base.$disconnect(),
  };
}

const include = { items: true, tags: { include: { tag: true } }, profile: true, children: true };
const creating =
  (data) =>
  ({ prisma }) =>
    prisma.order.create({ data, include });
const changing = (change) => ({
  query: { order: { create: ({ args, query }) => query({ ...args, data: change(args.data) }) } },
});
const auditing = changing(({ name }) => ({ name, items: { create: { name: 'audit' } } }));

compare(
  'Prisma',
  [...databasesFor('postgres'), ...(SET === 'newest' ? ['mssql'] : [])],
  open,
  {
    'nested creates': creating({
      name: 'a',
      items: { create: { name: 'x' }, createMany: { data: [{ name: 'y' }] } },
      tags: { create: { tag: { create: { name: 't' } } } },
      children: { connectOrCreate: { where: { name: 'b' }, create: { name: 'b' } } },
    }),
    'a key shared with a related row': creating({ name: 'a', profile: { create: { name: 'p' } } }),
    'create with a connected parent': creating({ name: 'a', parent: { connect: { id: OLD } } }),
    'connected parents, with autoincrement() kept': {
      setUp: { keepsAutoincrement: true },
      run: async ({ prisma, Prisma }) => [
        await prisma.item.create({ data: { name: 'x', order: { connect: { id: OLD } } } }),
        await prisma.item.create({ data: { name: 'y', order: Prisma.skip } }),
        await prisma.$transaction(async (tx) => {
          await tx.order.create({ data: { name: 'p' } });
          const tags = { create: { tag: { connect: { id: FIRST_KEYS.tags } } } };
          return tx.order.create({ data: { name: 'a', parent: { connect: { name: 'p' } }, tags }, include });
        }),
        await prisma.order.upsert({
          where: { name: 'b' },
          create: { name: 'b', parent: { connect: { id: OLD } } },
          update: {},
        }),
      ],
    },
    'a parent that is not there, with autoincrement() kept': {
      setUp: { keepsAutoincrement: true },
      fails: ['postgres', 'mysql', 'sqlite'],
      run: creating({ name: 'a', parent: { connect: { name: 'nobody' } } }),
    },
    'a parent that is made on the way, with autoincrement() kept': {
      setUp: { keepsAutoincrement: true },
      run: (app) => creating({ name: 'a', parent: { create: { name: 'p' } } })(app).catch(({ message }) => message),
      instead: (_, { stored }) => ({
        returned: expect.stringContaining('Write @default(dbgenerated())'),
        stored: stored.filter((row) => row.includes('"old"')),
      }),
    },
    'a parent that is made on the way, with autoincrement() kept on a BigInt': {
      setUp: { keepsAutoincrement: true },
      run: ({ prisma }) => prisma.item.create({ data: { name: 'x', order: { create: { name: 'a' } } } }),
    },
    'a batch of creates that connect, with autoincrement() kept': {
      setUp: { keepsAutoincrement: true },
      run: ({ prisma }) =>
        prisma.$transaction(
          ['a', 'b'].map((name) => prisma.order.create({ data: { name, parent: { connect: { name: 'old' } } } })),
        ),
    },
    'a batch that makes or changes the parent, with autoincrement() kept': {
      setUp: { keepsAutoincrement: true },
      async run({ prisma }) {
        const child = (name, parent) => prisma.order.create({ data: { name, parent: { connect: { name: parent } } } });
        const create = (name) => prisma.order.create({ data: { name } });
        const rename = prisma.order.update({ where: { name: 'old' }, data: { name: 'older' } });
        const outcomes = [];
        for (const batch of [
          [create('p'), child('a', 'p')],
          [rename, create('old'), child('b', 'old')],
        ])
          outcomes.push(await prisma.$transaction(batch).catch(({ message }) => message));
        return [outcomes, await prisma.order.count()];
      },
      instead: () => ({
        returned: [Array(2).fill(expect.stringContaining('Write @default(dbgenerated())')), 1],
        stored: expect.anything(),
      }),
    },
    'create with no data': async ({ prisma }) => [await prisma.tag.create(), await prisma.tag.create({})],
    'Prisma.skip': ({ prisma, Prisma }) =>
      prisma.order.create({ data: { id: Prisma.skip, name: 'a', items: { create: Prisma.skip } } }),
    'createMany of one object twice': ({ prisma }) => prisma.tag.createMany({ data: Array(2).fill({ name: null }) }),
    'createMany that skips duplicates': {
      on: ['postgres', 'mysql'],
      run: ({ prisma }) => prisma.order.createMany({ data: [{ name: 'old' }, { name: 'a' }], skipDuplicates: true }),
    },
    createManyAndReturn: {
      on: ['postgres', 'sqlite'],
      run: ({ prisma }) => prisma.item.createManyAndReturn({ data: [{ name: 'x' }, { name: 'y' }] }),
    },
    'a duplicate': { fails: ['postgres', 'mysql', 'sqlite'], run: creating({ name: 'old' }) },
    'upsert of a new row': ({ upsert }) => upsert({ name: 'a', note: 'new' }),
    'upsert that meets a row': ({ upsert }) => upsert({ name: 'old', note: 'met' }),
    'an update that creates': ({ prisma }) =>
      prisma.order.update({
        where: { id: OLD },
        include,
        data: { children: { upsert: { where: { name: 'b' }, create: { name: 'b' }, update: {} } } },
      }),
    'a batch transaction': ({ prisma }) =>
      prisma.$transaction([
        prisma.order.create({ data: { name: 'a' } }),
        prisma.order.update({ where: { name: 'a' }, data: { note: 'then' } }),
      ]),
    'the fluent API': ({ prisma }) =>
      prisma.item.create({ data: { name: 'x', order: { create: { name: 'a' } } } }).order(),
    'an earlier extension that rewrites the data': { setUp: { before: auditing }, run: creating({ name: 'a' }) },
    'a later extension that rewrites the data': { setUp: { after: auditing }, run: creating({ name: 'a' }) },
    'a later extension that sets the key': {
      setUp: { after: changing((data) => ({ ...data, id: 5 })) },
      run: creating({ name: 'a' }),
    },
  },
  (worlds) => {
    it('fills a key that is also a foreign key, where its model is named', async () => {
      const base = new (clientFor(worlds.plugin).PrismaClient)({ adapter: adapterFor(worlds.plugin) });
      await worlds.plugin.reset();
      const prisma = base.$extends(withIds({ Profile: { take: () => [OLD] } }));
      expect(await prisma.profile.create({ data: { name: 'p' } }).finally(() => base.$disconnect())).toMatchObject({
        id: OLD,
      });
    });
  },
);
