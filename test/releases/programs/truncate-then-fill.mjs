// releases: 36a083b
// databases: postgres
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { createAllocator } from 'idframe';
import { keyFiller } from 'idframe/drizzle';
import { fillIds, withIds } from 'idframe/knex';
import { connect, print, sql, url } from './parts/support.mjs';

await sql('CREATE TABLE orders (id integer PRIMARY KEY, item text)', 'INSERT INTO orders VALUES (700)');
const [knex, db, ids] = [await connect(), drizzle(url), createAllocator({ url })];

const orders = pgTable('orders', { id: integer().primaryKey() });
const withKeys = keyFiller([[orders, ids.sequence('drizzle')]]);
await db.transaction(async (tx) => {
  await tx.execute('TRUNCATE orders');
  print(
    await tx
      .insert(orders)
      .values(await withKeys(orders, [{}, {}]))
      .returning(),
  );
});

withIds(knex, { orders: ids.sequence('knex') });
await knex.transaction(async (trx) => {
  await trx('orders').truncate();
  print(await trx('orders').insert(await fillIds(ids.sequence('knex'), [{}, {}]), 'id'));
});
await Promise.all([knex.destroy(), db.$client.end(), ids.close()]);
