import Database from 'better-sqlite3';
import { eq, sql } from 'drizzle-orm';
import { drizzle as onSqlite } from 'drizzle-orm/better-sqlite3';
import * as my from 'drizzle-orm/mysql-core';
import { drizzle as onMysql } from 'drizzle-orm/mysql2';
import { drizzle as onPostgres } from 'drizzle-orm/node-postgres';
import * as postgres from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { expect, it } from 'vitest';
import { createAllocator, memoryStore } from '../../../src/index.js';
import { keyFiller } from '../../../src/orm/drizzle.js';
import { range } from '../../support/ids.js';
import { databasesFor } from '../versions.js';
import { compare, OLD } from './compare.js';

const KITS = {
  postgres: {
    ...postgres,
    table: postgres.pgTable,
    generate: (column) => column.primaryKey().generatedByDefaultAsIdentity(),
    connect: ({ url }) => onPostgres(new pg.Pool({ connectionString: url, max: 2 })),
  },
  mysql: {
    ...my,
    table: my.mysqlTable,
    integer: my.int,
    generate: (column) => column.primaryKey().autoincrement(),
    connect: ({ url }) => onMysql(mysql.createPool({ uri: url, connectionLimit: 2 })),
  },
  sqlite: {
    ...lite,
    table: lite.sqliteTable,
    bigint: (name) => lite.integer(name),
    generate: (column) => column.primaryKey({ autoIncrement: true }),
    connect: ({ file }) => onSqlite(new Database(file)),
  },
};

async function open(world) {
  const { database, sequences } = world;
  const { table, integer, bigint, text, customType, generate, connect } = KITS[database];
  const key = (column) => (sequences ? column.primaryKey() : generate(column));
  const prefixed = customType({
    dataType: () => 'integer',
    fromDriver: (id) => `t_${id}`,
    toDriver: (value) => Number(value.slice(2)),
  });
  const tables = {
    orders: table('orders', { id: key(integer('id')), name: text('name'), note: text('note') }),
    items: table('items', {
      id: key(bigint('id', { mode: 'bigint' })),
      name: text('name'),
      orderId: integer('order_id'),
    }),
    tags: table('tags', { id: prefixed('id').primaryKey(), name: text('name') }),
  };
  const db = connect(world);
  const pairs = sequences && Object.entries(tables).map(([name, each]) => [each, sequences[name]]);
  const withKeys = pairs ? keyFiller(pairs, { db }) : async (_, rows) => rows;
  const { orders } = tables;
  const { forUpsert = withKeys } = withKeys;
  const insertOn = async (on, rows, tx) => void (await on.insert(orders).values(await withKeys(orders, rows, tx)));
  return {
    ...tables,
    db,
    withKeys,
    /** Resolves to the keys of the rows, which with the plugin are known beforehand. */
    async keysOf(into, rows) {
      const filled = await withKeys(into, rows);
      await db.insert(into).values(filled);
      const stored = (row) => db.select().from(into).where(eq(into.name, row.name));
      return Promise.all(filled.map(async (row) => (sequences ? row.id : (await stored(row))[0].id)));
    },
    insert: (rows) => insertOn(db, rows),
    async upsert(row) {
      const [insert, set] = [db.insert(orders).values(await forUpsert(orders, row)), { note: row.note }];
      if (database !== 'mysql') return insert.onConflictDoUpdate({ target: orders.name, set }).returning();
      return void (await insert.onDuplicateKeyUpdate({ set }));
    },
    async insertUnlessThere(given) {
      const rows = await forUpsert(orders, given);
      await (database === 'mysql'
        ? db.insert(orders).ignore().values(rows)
        : db.insert(orders).values(rows).onConflictDoNothing());
    },
    ignoringIn: (body) =>
      db.transaction((tx) =>
        body(
          async (rows) =>
            void (await tx
              .insert(orders)
              .ignore()
              .values(await forUpsert(orders, rows, tx))),
          (text) => tx.execute(sql.raw(text)),
        ),
      ),
    // A transaction of better-sqlite3 cannot wait.
    transaction: (body) =>
      database === 'sqlite'
        ? body((rows) => insertOn(db, rows))
        : db.transaction((tx) => body((rows) => insertOn(tx, rows, tx))),
    close: () => (database === 'sqlite' ? db.$client.close() : db.$client.end()),
  };
}

compare(
  'Drizzle',
  databasesFor(),
  open,
  {
    'several rows': ({ keysOf, orders }) =>
      keysOf(orders, [{ name: 'a' }, { name: 'b', id: undefined }, { name: 'c', id: 5 }]),
    'a 64-bit key': ({ keysOf, items }) => keysOf(items, [{ name: 'x', orderId: OLD }]),
    'a custom type': ({ keysOf, tags }) => keysOf(tags, [{ name: 't' }]),
    'DEFAULT as the key': {
      on: ['postgres', 'mysql'],
      run: ({ keysOf, orders }) => keysOf(orders, [{ name: 'a', id: sql`default` }]),
    },
    'a duplicate': { fails: ['postgres', 'mysql', 'sqlite'], run: ({ insert }) => insert([{ name: 'old' }]) },
    'an upsert of a new row': ({ upsert }) => upsert({ name: 'a', note: 'new' }),
    'an upsert that meets a row': ({ upsert }) => upsert({ name: 'old', note: 'met' }),
    $returningId: {
      on: ['mysql'],
      run: async ({ db, orders, withKeys }) =>
        db
          .insert(orders)
          .values(await withKeys(orders, { name: 'a' }))
          .$returningId(),
      instead: () => ({ returned: [] }),
    },
  },
  (worlds, database) => {
    if (database === 'sqlite') return;
    it('reads the table on a spare connection where transactions fill the pool and are not passed along', async () => {
      await worlds.plugin.reset();
      const sequence = createAllocator({ store: memoryStore(), timeoutMs: 60_000 }).sequence('s');
      const { db, orders, withKeys, close } = await open({
        ...worlds.plugin,
        sequences: { orders: sequence, items: { take() {} }, tags: { take() {} } },
      });
      const rows = await Promise.all(range(1, 4).map(() => db.transaction(() => withKeys(orders, {})))).finally(close);
      expect(rows.map(({ id }) => id).sort()).toEqual(range(OLD + 1, OLD + 4));
    });
  },
);
