import { join } from 'node:path';
import createKnex from 'knex';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { memoryStore } from '../../src/index.js';
import { allocatorFromKnex, withIds } from '../../src/orm/knex.js';
import { useIds as useMikroIds } from '../../src/orm/mikro-orm.js';
import { withIds as withPrismaIds } from '../../src/orm/prisma.js';
import { useIds as useSequelizeIds } from '../../src/orm/sequelize.js';
import { useIds } from '../../src/orm/typeorm.js';
import { blocksOf } from '../docs/pages.js';
import { mikroOn } from '../orm/mikro-drivers.js';
import { HOME, load } from '../orm/versions.js';
import { allocator } from '../support/databases.js';
import { knexOptions, mssqlConfig, sequelizeOptions, typeormOptions } from '../support/driver-options.js';
import { range } from '../support/ids.js';
import { generatePrismaClient } from '../support/prisma.js';
import { expectGrammatical, faultsIn, recorderFor, writesIn } from './recorders.js';

// What depends on the server's answers. Those are written from its documentation.

const fresh = () => allocator({ store: memoryStore(), onError() {} }).sequence('orders');
const keysFound = (...keys) => [/AS found_key/, keys.map((key) => ({ found_key: String(key) }))];

function knexOn(database, url, more = {}) {
  const knex = createKnex({ ...knexOptions(database, url), ...more });
  onTestFinished(() => knex.destroy());
  return knex;
}

async function typeormOn(database, entity = {}) {
  const recorder = await recorderFor(database);
  const columns = {
    id: { type: Number, primary: true },
    name: { type: String, unique: true },
    kind: { type: String, default: 'plain' },
  };
  const entities = [new EntitySchema({ name: 'orders', columns, ...entity })];
  const dataSource = await new DataSource({ ...typeormOptions(database, recorder.url), entities }).initialize();
  onTestFinished(() => dataSource.destroy());
  useIds(dataSource, [['orders', fresh()]]);
  return { ...recorder, orders: dataSource.getRepository('orders') };
}

it.each([
  ['mssql', 'SELECT 1 AS key'],
  ['oracle', 'SELECT 1 AS level FROM dual'],
])('the grammar of %s refuses a reserved word as a name', (database, text) => {
  expect([faultsIn(database, [text]).length > 0, faultsIn(database, [text.replace(/AS \w+/, '$&_1')])]).toEqual([
    true,
    [],
  ]);
});

describe.each(['mssql', 'oracle'])('over a recorder for %s', (database) => {
  it('the guide to moving a live table passes the grammar', () => {
    const blocks = blocksOf('docs/guides/move-a-live-table.md').filter(({ name }) => name === database);
    // These are in the vendors' manuals, but not in the grammars.
    const known = blocks
      .map(({ code }) =>
        code.replace(/^ALTER TABLE .*( SWITCH TO | IDENTITY).*\n/m, '').replace(/NEXT VALUE FOR \w+/, '0'),
      )
      .filter(Boolean);
    expect([blocks.length >= 3, faultsIn(database, known)]).toEqual([true, []]);
  });

  it("Knex leaves the caller's transaction open after an upsert of two rows, and undoes a half-done insert", async () => {
    const { url, sent, answers } = await recorderFor(database);
    const knex = knexOn(database, url);
    const db = withIds(knex, { orders: fresh() });
    const trx = await knex.transaction();
    await db.in(trx).upsert('orders', [{ name: 'a' }, { name: 'b' }], 'name');
    let inserts = 0;
    answers.push([/insert into/, () => (inserts++ ? Object.assign(new Error('too long'), { number: 2628 }) : [])]);
    const rows = range(0, 1000).map(() => ({ name: 'c' }));
    await expect(db.in(trx).insert('orders', rows)).rejects.toThrow('too long');
    await trx.rollback();
    const undone = database === 'oracle' ? 'ROLLBACK TO' : 'ROLLBACK';
    expect(writesIn(sent)).toEqual(['INSERT', 'INSERT', 'INSERT', 'INSERT', undone, 'ROLLBACK']);
    expect(
      faultsIn(
        database,
        sent.filter((text) => text.length < 1000),
      ),
    ).toEqual([]);
  });

  it('a sequence reads text keys, a placeholder and a view', async () => {
    const [recorder, warnings] = [await recorderFor(database), []];
    const largest = ['2147483647', '41'];
    recorder.answers.push(
      [/AS kind FROM ["[]/, [{ kind: 'varchar' }]],
      [/AS is_view/, [{ is_view: 1 }]],
      [/AS largest/, () => [{ largest: largest.shift() }]],
      [/sys\.columns|all_tab_columns/, [{ kind: 'int' }]],
    );
    const orders = allocator({ store: memoryStore(), onError: (error) => warnings.push(error.message) }).sequence('s');
    withIds(knexOn(database, recorder.url), { 'sales.orders': orders });
    expect([await orders.next(), warnings]).toEqual([42, [expect.stringContaining('a view')]]);
    expectGrammatical(database, recorder);
  });

  it("TypeORM's upsert gives each entity its own row's key", async () => {
    const recorder = await typeormOn(database);
    // The second row meets row 900, and MERGE reports that one first.
    recorder.answers.push(
      [
        /MERGE/,
        [
          { id: 900, kind: 'old' },
          { id: 1, kind: 'plain' },
        ],
      ],
      keysFound(1),
      [/AS k0/, [{ k0: '900' }]],
    );
    const rows = [{ name: 'new' }, { name: 'old' }];
    const { identifiers } = await recorder.orders.upsert(rows, ['name']);
    expect([identifiers, rows.map(({ id }) => id)]).toEqual([
      [{ id: 1 }, { id: 900 }],
      [1, 900],
    ]);
    if (database === 'mssql') expect(rows.map(({ kind }) => kind)).toEqual(['plain', 'old']);
    expectGrammatical(database, recorder);
  });

  it("TypeORM's orIgnore matches on the unique column, and not on the new key", async () => {
    const { orders, sent } = await typeormOn(database);
    await orders.createQueryBuilder().insert().values({ name: 'old' }).orIgnore().execute();
    const [, condition] = / ON (.*?) WHEN/.exec(sent.find((text) => text.includes('MERGE')));
    expect([condition.includes('"name"'), condition.includes('"id"')]).toEqual([true, false]);
  });
});

describe('over a recorder for mssql', () => {
  const tableRead = (sent) => /AS largest FROM (\S+)/.exec(sent.join('\n'))?.[1];

  it.each([
    [{ database: 'other' }, '[other]..[orders]'],
    [{ database: 'other', schema: 'sales' }, '[other].[sales].[orders]'],
  ])('TypeORM reads the table in %o', async (entity, table) => {
    const { orders, sent } = await typeormOn('mssql', entity);
    await orders.insert({ name: 'a' });
    expect([tableRead(sent), sent.at(-1).includes(table.replace(/[[\]]/g, '"'))]).toEqual([table, true]);
  });

  it('Prisma reads the table in the schema of its connection string', async () => {
    const { url, sent } = await recorderFor('mssql');
    const folder = join(HOME, 'build/prisma-mssql-schema');
    generatePrismaClient(folder, 'model Order {\nid Int @id\n@@map("orders")\n}', { provider: 'sqlserver' });
    const text = `sqlserver://127.0.0.1:${mssqlConfig(url).port};database=shop;user=app;password=pw;encrypt=false;schema=sales`;
    const base = new (load(join(folder, 'generated')).PrismaClient)({
      adapter: new (load('@prisma/adapter-mssql').PrismaMssql)(text),
    });
    onTestFinished(() => base.$disconnect());
    await base.$extends(withPrismaIds({ Order: fresh() })).order.createMany({ data: [{}] });
    expect([tableRead(sent), sent.find((each) => each.startsWith('INSERT'))]).toEqual([
      '[sales].[orders]',
      expect.stringContaining('[sales].[orders]'),
    ]);
  });

  it("MikroORM's upsertMany gives each entity its own row's key", async () => {
    const recorder = await recorderFor('mssql');
    const { MikroORM, EntitySchema: Schema, place } = mikroOn({ database: 'mssql', url: recorder.url });
    const properties = {
      id: { type: 'integer', primary: true, autoincrement: false },
      name: { type: 'string', unique: true },
    };
    const orm = await MikroORM.init({ ...place, entities: [new Schema({ name: 'orders', properties })] });
    onTestFinished(() => orm.close());
    useMikroIds(orm, [['orders', fresh()]]);
    recorder.answers.push([/merge into/i, [{ id: 900 }, { id: 1 }]], keysFound(1), [/AS k0/, [{ k0: '900' }]]);
    const made = await orm.em.fork().upsertMany('orders', [{ name: 'new' }, { name: 'old' }]);
    expect(made.map(({ id }) => id)).toEqual([1, 900]);
    expectGrammatical('mssql', recorder);
  });
});

describe('over a recorder for oracle', () => {
  it.each([[{ host: '127.0.0.1:1', database: 'shop' }], [{ host: '127.0.0.1', port: 1, database: 'shop' }]])(
    'allocatorFromKnex connects where Knex does, with %o',
    async (place) => {
      const { connectedTo, url } = await recorderFor('oracle');
      const knex = knexOn('oracle', url, { connection: { user: 'app', password: 'pw', ...place } });
      await knex.raw('SELECT 1 FROM dual');
      await using ids = allocatorFromKnex(knex);
      await ids.describe('s');
      expect(connectedTo).toEqual(['127.0.0.1:1/shop', '127.0.0.1:1/shop']);
    },
  );

  it.each([
    ['DECIMAL', 'id'],
    ['BIGINT', 'id'],
    ['BIGINT', 'order_no'],
  ])("Sequelize's bulk insert passes the driver's check of a %s key in %s", async (type, field) => {
    const { url } = await recorderFor('oracle');
    const sequelize = new Sequelize({
      ...sequelizeOptions('oracle', url),
      logging: false,
      define: { timestamps: false },
    });
    onTestFinished(() => sequelize.close());
    const Order = sequelize.define('order', { id: { type: DataTypes[type], primaryKey: true, field } });
    useSequelizeIds(sequelize, [[Order, fresh()]]);
    const made = [...(await Order.bulkCreate([{}, {}])), ...(await Order.bulkCreate([{}], { hooks: false }))];
    expect(made.map(({ id }) => id)).toEqual(['1', '2', '3']);
  });

  it('Sequelize reads names that are not quoted in upper case', async () => {
    const { url, sent } = await recorderFor('oracle');
    const sequelize = new Sequelize({ ...sequelizeOptions('oracle', url), logging: false, quoteIdentifiers: false });
    onTestFinished(() => sequelize.close());
    const Invoice = sequelize.define(
      'Invoice',
      { id: { type: DataTypes.INTEGER, primaryKey: true } },
      { timestamps: false },
    );
    useSequelizeIds(sequelize, [[Invoice, fresh()]]);
    await Invoice.bulkCreate([{}]);
    expect(sent.join('\n')).toContain('MAX("ID")) AS largest FROM "INVOICES"');
  });

  it('doctor finds a trigger that numbers the column', async () => {
    const recorder = await recorderFor('oracle');
    recorder.answers.push(
      [/FROM all_tab_columns WHERE owner/, [{ table: 'ORDERS', column: 'ID', type: 'NUMBER(19,0)' }]],
      [/all_triggers/, [{ name: 'ORDERS_BI' }]],
    );
    const { secondCounter } = await allocator({ url: recorder.url }).keyColumn('orders.id');
    expect(secondCounter.kind).toBe('the trigger "ORDERS_BI"');
    expectGrammatical('oracle', recorder);
  });
});
