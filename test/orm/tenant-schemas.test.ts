import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import createKnex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { expect, it, onTestFinished } from 'vitest';
import { allocatorFromKnex } from '../../src/orm/knex.js';
import { withIds } from '../../src/orm/kysely.js';
import { useIds as useMikroIds } from '../../src/orm/mikro-orm.js';
import { useIds as useSequelizeIds } from '../../src/orm/sequelize.js';
import { withSeries } from '../series/support.js';
import { onEach, uniqueName } from '../support/databases.js';

async function mikroParts(url, parts) {
  const properties = { id: { type: 'integer', primary: true, autoincrement: false }, sku: { type: 'text' } };
  const Part = new EntitySchema({ name: 'Part', tableName: 'parts', schema: '*', properties });
  const orm = await MikroORM.init({ clientUrl: url, entities: [Part] });
  onTestFinished(() => orm.close());
  useMikroIds(orm, [[Part, parts]]);
  return { orm, Part };
}

/** Each gives a function that inserts a part for a tenant, and resolves to its key. */
const PLUGINS = {
  async Kysely(url, parts) {
    const db = new Kysely({
      dialect: withIds(new PostgresDialect({ pool: new pg.Pool({ connectionString: url, max: 1 }) }), { parts }),
    });
    onTestFinished(() => db.destroy());
    return async (schema) =>
      (await db.withSchema(schema).insertInto('parts').values({ sku: 'new' }).returning('id').executeTakeFirst()).id;
  },
  async Sequelize(url, parts) {
    const db = new Sequelize(url, { logging: false, define: { timestamps: false }, pool: { max: 1 } });
    onTestFinished(() => db.close());
    const Part = db.define('part', { id: { type: DataTypes.INTEGER, primaryKey: true }, sku: DataTypes.TEXT });
    useSequelizeIds(db, [[Part, parts]]);
    return (schema) =>
      db.transaction(async (transaction) => (await Part.schema(schema).create({ sku: 'new' }, { transaction })).id);
  },
  async 'Sequelize with a searchPath'(url, parts) {
    const dialectOptions = { prependSearchPath: true };
    const db = new Sequelize(url, { logging: false, define: { timestamps: false }, dialectOptions });
    onTestFinished(() => db.close());
    const Part = db.define('part', { id: { type: DataTypes.INTEGER, primaryKey: true }, sku: DataTypes.TEXT });
    useSequelizeIds(db, [[Part, parts]]);
    return async (searchPath) => (await Part.create({ sku: 'new' }, { searchPath })).id;
  },
  async 'Sequelize with a table name that changes'(url, parts) {
    const db = new Sequelize(url, { logging: false, define: { timestamps: false } });
    onTestFinished(() => db.close());
    const Part = db.define('part', { id: { type: DataTypes.INTEGER, primaryKey: true }, sku: DataTypes.TEXT });
    useSequelizeIds(db, [[Part, parts]]);
    return async (schema) => {
      Part.getTableName = () => ({ schema, tableName: 'parts' });
      return (await Part.create({ sku: 'new' })).id;
    };
  },
  async "MikroORM's query builder"(url, parts) {
    const { orm, Part } = await mikroParts(url, parts);
    return async (schema) =>
      (await orm.em.fork().createQueryBuilder(Part).withSchema(schema).insert({ sku: 'new' }).execute()).insertId;
  },
  async MikroORM(url, parts) {
    const { orm, Part } = await mikroParts(url, parts);
    return async (schema) => {
      const em = orm.em.fork({ schema });
      const part = em.create(Part, { sku: 'new' });
      await em.flush();
      return part.id;
    };
  },
};

onEach(['postgres'], 'a schema for each tenant', (sandbox) => {
  async function tenantWith(db, largest) {
    const schema = uniqueName('tenant');
    await db.sql(`CREATE SCHEMA ${schema}; CREATE TABLE ${schema}.parts (id integer PRIMARY KEY, sku text);
      INSERT INTO ${schema}.parts SELECT generate_series(1, ${largest}), 'old'`);
    onTestFinished(() => db.sql(`DROP SCHEMA ${schema} CASCADE`));
    return schema;
  }

  it.each(Object.keys(PLUGINS))("%s moves above each tenant's keys, within the buffer and past it", async (name) => {
    const db = await sandbox();
    const tenants = [await tenantWith(db, 2), await tenantWith(db, 10), await tenantWith(db, 500)];
    const insert = await PLUGINS[name](db.url, db.open().sequence('parts'));
    const keys = [];
    for (const schema of [...tenants, tenants[0]]) keys.push(await insert(schema));
    expect(keys).toEqual([3, 11, 501, 502]);
  });

  it.each(Object.keys(PLUGINS))("%s reads a tenant's keys again after reset()", async (name) => {
    const db = await sandbox();
    const [tenant, ids] = [await tenantWith(db, 500), db.open()];
    const insert = await PLUGINS[name](db.url, ids.sequence('parts'));
    await insert(tenant);
    await db.knex(db.table).delete();
    ids.reset();
    expect(await insert(tenant)).toBe(502);
  });

  it('MikroORM moves above the keys of every tenant in one flush', async () => {
    const db = await sandbox();
    const tenants = [await tenantWith(db, 2), await tenantWith(db, 500)];
    const { orm, Part } = await mikroParts(db.url, db.open().sequence('parts'));
    const em = orm.em.fork();
    const made = tenants.map((schema) => em.create(Part, { sku: 'new' }, { schema }));
    await em.flush();
    expect(made.map(({ id }) => id)).toEqual([501, 502]);
  });

  it("a gapless draw counts in the allocator's tables, whatever the search path of its transaction", async () => {
    const db = await sandbox();
    const schema = await tenantWith(db, 1);
    const options = { format: '{n}', gapless: true };
    await db
      .open({ table: `${schema}.${db.table}` })
      .series('invoice', options)
      .ready();
    const invoices = db.open().series('invoice', options);
    onTestFinished(() => db.sql(`DROP TABLE public.${db.table}_series, public.${db.table}_series_counters`));
    await invoices.continueAfter('500');
    const draw = async (tx) => {
      await tx.raw(`SET LOCAL search_path = ${schema}`);
      return invoices.next({ tx });
    };
    expect(await db.knex.transaction(draw)).toBe('501');
  });

  it('a series counts in one place for every search path, and its audit follows the path', async () => {
    const db = await withSeries(sandbox);
    const options = { format: '{n}', gapless: true };
    const [a, b] = [await tenantWith(db, 3), await tenantWith(db, 1)];
    const drawn = [];
    for (const searchPath of [[a], [b, 'public'], ['public'], undefined, ['nowhere', a]]) {
      const knex = createKnex({ client: 'pg', connection: db.url, searchPath });
      onTestFinished(() => knex.destroy());
      await using ids = allocatorFromKnex(knex, { table: db.table });
      const series = ids.series('invoice', options);
      drawn.push(await knex.transaction((tx) => series.next({ tx, key: drawn.length })));
      if (searchPath?.includes(a)) expect(await series.audit({ from: 'parts.id' })).toMatchObject({ rows: 3 });
    }
    expect([drawn, await db.open().series('invoice').peek()]).toEqual([['1', '2', '3', '4', '5'], '6']);
  });
});
