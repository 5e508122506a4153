// The pages of docs/reference/api. A declaration goes to the first section whose `from` matches its file in dist/.
// A section's `setUp` is printed for the reader, and is run before each of its examples.

const ALLOCATOR = `import { createAllocator } from 'idframe';

const ids = createAllocator({ url: process.env.DATABASE_URL });
const orders = ids.sequence('orders');`;

const withOrm = (imports, lines) => `${imports}\n${ALLOCATOR}\n${lines}`;

export const PAGES = [
  {
    file: 'allocator.md',
    title: 'API: the allocator and its sequences',
    intro: "Import these from `'idframe'`. [Sequences](../sequences.md) has the rules behind them.",
    sections: [
      {
        from: /^(create-allocator|public-allocator|allocator\/|scheduling\/|open-witness|errors|validate)/,
        setUp: ALLOCATOR,
        first: ['createAllocator', 'AllocatorOptions', 'Allocator', 'Sequence', 'SequenceOptions'],
      },
    ],
  },
  {
    file: 'series.md',
    title: 'API: number series',
    intro:
      '[`ids.series()`](allocator.md#allocatorseries) opens a series. [Number series](../series.md) has the rules.',
    sections: [
      {
        from: /^series\//,
        setUp: `import { createAllocator } from 'idframe';

const ids = createAllocator({ url: process.env.DATABASE_URL });
const invoices = ids.series('invoice', { format: 'INV-{n:3+}' });`,
        first: ['Series', 'SeriesOptions', 'DrawOptions', 'AuditOptions'],
      },
    ],
  },
  {
    file: 'plugins.md',
    title: 'API: ORM plugins',
    intro: '[ORM plugins](../orms.md) has the rules, and the table `orders` that the examples use.',
    sections: [
      {
        title: 'idframe/knex',
        from: /^orm\/knex/,
        first: ['withIds', 'allocatorFromKnex', 'KeyedKnex'],
        setUp: withOrm(
          "import createKnex from 'knex';",
          "const knex = createKnex({ client: 'pg', connection: process.env.DATABASE_URL });",
        ),
      },
      {
        title: 'idframe/typeorm',
        from: /^orm\/typeorm/,
        setUp: withOrm(
          "import { DataSource, EntitySchema } from 'typeorm';",
          `const columns = { id: { type: Number, primary: true }, item: { type: String } };
const Order = new EntitySchema({ name: 'orders', columns });
const dataSource = new DataSource({ type: 'postgres', url: process.env.DATABASE_URL, entities: [Order] });
await dataSource.initialize();`,
        ),
      },
      {
        title: 'idframe/sequelize',
        from: /^orm\/sequelize/,
        setUp: withOrm(
          "import { DataTypes, Sequelize } from 'sequelize';",
          `const sequelize = new Sequelize(process.env.DATABASE_URL, { logging: false, define: { timestamps: false } });
const Order = sequelize.define('order', { id: { type: DataTypes.INTEGER, primaryKey: true }, item: DataTypes.TEXT });`,
        ),
      },
      {
        title: 'idframe/mikro-orm',
        from: /^orm\/mikro-orm/,
        first: ['useIds', 'useIdsForAll'],
        setUp: withOrm(
          "import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';",
          `const properties = { id: { type: 'integer', primary: true, autoincrement: false }, item: { type: 'text' } };
const Order = new EntitySchema({ name: 'Order', tableName: 'orders', properties });
const orm = await MikroORM.init({ clientUrl: process.env.DATABASE_URL, entities: [Order] });`,
        ),
      },
      {
        title: 'idframe/prisma',
        from: /^orm\/prisma/,
        setUp: withOrm(
          "import { PrismaPg } from '@prisma/adapter-pg';\nimport { PrismaClient } from './generated/client.js';",
          'const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }) });',
        ),
      },
      {
        title: 'idframe/drizzle',
        from: /^orm\/drizzle/,
        setUp: withOrm(
          "import { drizzle } from 'drizzle-orm/node-postgres';\nimport { integer, pgTable, text } from 'drizzle-orm/pg-core';",
          `const table = pgTable('orders', { id: integer().primaryKey(), item: text().notNull() });
const db = drizzle(process.env.DATABASE_URL);`,
        ),
      },
      {
        title: 'idframe/kysely',
        from: /^orm\/kysely/,
        setUp: withOrm(
          "import { Kysely, PostgresDialect } from 'kysely';\nimport pg from 'pg';",
          'const dialect = new PostgresDialect({ pool: new pg.Pool({ connectionString: process.env.DATABASE_URL }) });',
        ),
      },
      { title: 'For every ORM', from: /^orm\//, setUp: ALLOCATOR },
    ],
  },
  {
    file: 'stores.md',
    title: 'API: stores',
    intro: `A store keeps the counters. \`createAllocator({ url })\` makes one for you.
Make one yourself for unit tests, for a driver's own options, or for a database of your own.`,
    sections: [
      {
        from: /^(stores\/|layouts\/|conformance)/,
        setUp: "import { createAllocator } from 'idframe';",
        first: ['memoryStore', 'postgresStore', 'mysqlStore', 'mssqlStore', 'oracleStore', 'sqliteStore'],
      },
    ],
  },
];
