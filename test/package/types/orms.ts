import {
  BaseEntity as MikroBase,
  type MikroORM,
  EntitySchema as MikroSchema,
  type Options,
} from '@mikro-orm/postgresql';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';
import { bigint, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { type BaseSQLiteDatabase, integer as liteInteger, sqliteTable } from 'drizzle-orm/sqlite-core';
import type { Sequence } from 'idframe';
import { keyFiller } from 'idframe/drizzle';
import { withIds as knexIds } from 'idframe/knex';
import { withIds as kyselyIds } from 'idframe/kysely';
import { keepTables, useIds as mikroIds } from 'idframe/mikro-orm';
import { withIds as prismaIds } from 'idframe/prisma';
import { useIds as sequelizeIds } from 'idframe/sequelize';
import { useIds as typeormIds } from 'idframe/typeorm';
import type { Knex } from 'knex';
import { type Dialect, type Generated, Kysely } from 'kysely';
import { Model, type Sequelize } from 'sequelize';
import { type DataSource, EntitySchema } from 'typeorm';
import type { PrismaClient } from '../../../build/docs/generated/client.js';

declare const sequence: Sequence;
declare const large: Sequence<bigint>;

declare module 'knex/types/tables.js' {
  interface Tables {
    orders: { id: number; item: string };
  }
}

export async function withKnex(knex: Knex): Promise<[number, bigint | undefined]> {
  const db = knexIds(knex, { orders: sequence, lines: { sequence: large, key: 'no' } });
  // @ts-expect-error this table has no sequence
  await db.insert('tags', {});
  // @ts-expect-error the declared item is missing
  await db.insert('orders', {});
  return [(await db.insert('orders', { item: 'tea' })).id, (await db.insert('lines', [{ note: '' }]))[0]?.no];
}

export async function withDrizzle(db: NodePgDatabase): Promise<bigint> {
  const orders = pgTable('orders', { id: integer().primaryKey(), item: text().notNull() });
  const lines = pgTable('lines', { no: bigint({ mode: 'bigint' }).notNull() });
  const withKeys = keyFiller([
    [orders, sequence],
    [lines, { sequence, key: 'no' }],
  ]);
  await db.insert(orders).values(await withKeys(orders, [{ item: 'tea' }]));
  // @ts-expect-error the key was not filled
  await db.insert(orders).values({ item: 'tea' });
  // @ts-expect-error only the key may be left out
  await withKeys(orders, {});
  return (await withKeys(lines, {})).no;
}

/** On SQLite a missing key compiles, as the docs say. */
export async function withDrizzleOnSqlite(db: BaseSQLiteDatabase<'async', unknown>): Promise<void> {
  const orders = sqliteTable('orders', { id: liteInteger().primaryKey() });
  const withKeys = keyFiller([[orders, sequence]], { db });
  await db.transaction(async (tx) => tx.insert(orders).values(await withKeys(orders, {}, tx)));
  await db.insert(orders).values({});
}

export const mikroOptions: Options = { extensions: [keepTables('counters')] };

export async function withPrisma(base: PrismaClient): Promise<number> {
  const prisma = base.$extends(prismaIds({ Order: sequence }));
  // @ts-expect-error the models keep their types
  await prisma.order.create({ data: {} });
  return (await prisma.$transaction((tx) => tx.order.create({ data: { item: 'tea' } }))).id;
}

export function withKysely(dialect: Dialect): Promise<unknown> {
  const db = new Kysely<{ orders: { id: Generated<number>; item: string } }>({
    dialect: kyselyIds(dialect, { orders: sequence }),
  });
  return db.insertInto('orders').values({ item: 'tea' }).execute();
}

export function withModels(dataSource: DataSource, sequelize: Sequelize, orm: MikroORM): void {
  abstract class Base {
    id = 0;
  }
  class Order extends Model<{ id: number }> {}
  typeormIds(dataSource, [
    [Base, sequence],
    [new EntitySchema<Base>({ name: 'a', columns: {} }), { sequence: large, key: 'id' }],
  ]);
  sequelizeIds(sequelize, [
    [Order, sequence],
    [sequelize.define('a', {}), large],
  ]);
  mikroIds(orm, [
    [MikroBase, sequence],
    [new MikroSchema<Base>({ name: 'a' }), large],
  ]);
  // @ts-expect-error a name is no sequence
  typeormIds(dataSource, [[Base, 'orders']]);
}
