import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import type { Sequence } from 'idframe';
import pg from 'pg';
import type { Entrant } from '../contender.js';
import { freshSequence, notAscending } from './timing.js';

interface Row {
  id?: number;
  item: string;
}

/** With no sequence the plugin is not installed at all, and the rows bring their keys. */
type Open = (url: string, sequence: Sequence | undefined) => Promise<(rows: Row[]) => PromiseLike<unknown>>;

export const PRISMA_FOLDER = resolve('build/prisma-bench');

/** Resolves to the milliseconds that one bulk insert takes. */
function inserting(open: Open): Entrant {
  return async ({ url, variant }) => {
    const usesPlugin = variant === 'plugin';
    const insert = await open(url, usesPlugin ? freshSequence(url) : undefined);
    const admin = new pg.Pool({ connectionString: url });
    let nextKey = 1;
    return async (count) => {
      await admin.query('TRUNCATE orders');
      const rows = Array.from({ length: count }, (_, index) =>
        usesPlugin ? { item: `${index}` } : { id: nextKey++, item: `${index}` },
      );
      const start = performance.now();
      await insert(rows);
      const elapsed = performance.now() - start;
      const inOrder =
        'SELECT 1 FROM (SELECT item, row_number() OVER (ORDER BY id) - 1 AS place FROM orders) o WHERE place = item::int';
      return (await admin.query(inOrder)).rowCount === count ? elapsed : notAscending();
    };
  };
}

export const Knex = inserting(async (url, sequence) => {
  const knex = (await import('knex')).default({ client: 'pg', connection: url });
  const keyed = sequence && (await import('idframe/knex')).withIds(knex, { orders: sequence });
  return (rows) => (keyed ? keyed.insert('orders', rows) : knex('orders').insert(rows));
});

export const TypeORM = inserting(async (url, sequence) => {
  const { DataSource, EntitySchema } = await import('typeorm');
  const orders = new EntitySchema<Row>({
    name: 'orders',
    columns: { id: { type: Number, primary: true }, item: { type: String } },
  });
  const dataSource = await new DataSource({ type: 'postgres', url, entities: [orders] }).initialize();
  if (sequence) (await import('idframe/typeorm')).useIds(dataSource, [[orders, sequence]]);
  return (rows) => dataSource.getRepository(orders).insert(rows);
});

export const Sequelize = inserting(async (url, sequence) => {
  const { DataTypes, Sequelize: Connection } = await import('sequelize');
  const sequelize = new Connection(url, { logging: false, define: { timestamps: false } });
  const orders = sequelize.define('order', { id: { type: DataTypes.INTEGER, primaryKey: true }, item: DataTypes.TEXT });
  if (sequence) (await import('idframe/sequelize')).useIds(sequelize, [[orders, sequence]]);
  return (rows) => orders.bulkCreate(rows as never);
});

export const MikroORM = inserting(async (url, sequence) => {
  const { EntitySchema, MikroORM: Orm } = await import('@mikro-orm/postgresql');
  const properties = { id: { type: 'integer', primary: true, autoincrement: false }, item: { type: 'text' } };
  const orders = new EntitySchema<Row>({ name: 'Order', tableName: 'orders', properties });
  const orm = await Orm.init({ clientUrl: url, entities: [orders] });
  if (sequence) (await import('idframe/mikro-orm')).useIds(orm, [[orders, sequence]]);
  return (rows) => {
    const em = orm.em.fork();
    for (const row of rows) em.create(orders, row);
    return em.flush();
  };
});

export const Prisma = inserting(async (url, sequence) => {
  const { PrismaPg } = await import('@prisma/adapter-pg');
  const { PrismaClient } = createRequire(import.meta.url)(`${PRISMA_FOLDER}/generated`);
  const base = new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) });
  const prisma = sequence ? base.$extends((await import('idframe/prisma')).withIds({ Order: sequence })) : base;
  return (data) => prisma.order.createMany({ data });
});

export const Drizzle = inserting(async (url, sequence) => {
  const { integer, pgTable, text } = await import('drizzle-orm/pg-core');
  const db = (await import('drizzle-orm/node-postgres')).drizzle(url);
  const orders = pgTable('orders', { id: integer().primaryKey(), item: text().notNull() });
  const withKeys = sequence && (await import('idframe/drizzle')).keyFiller([[orders, sequence]]);
  return async (rows) => db.insert(orders).values(withKeys ? await withKeys(orders, rows) : (rows as Required<Row>[]));
});

export const Kysely = inserting(async (url, sequence) => {
  const { Kysely: Connection, PostgresDialect } = await import('kysely');
  const plain = new PostgresDialect({ pool: new pg.Pool({ connectionString: url }) });
  const dialect = sequence ? (await import('idframe/kysely')).withIds(plain, { orders: sequence }) : plain;
  const db = new Connection<{ orders: Row }>({ dialect });
  return (rows) => db.insertInto('orders').values(rows).execute();
});
