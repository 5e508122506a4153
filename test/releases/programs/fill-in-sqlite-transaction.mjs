// releases: 36a083b
// databases: sqlite
import Database from 'better-sqlite3';
import { createAllocator, fillIds } from 'idframe';
import { withIds as knexWithIds } from 'idframe/knex';
import { withIds as kyselyWithIds } from 'idframe/kysely';
import { Kysely, SqliteDialect } from 'kysely';
import { connect, file, print, sql } from './parts/support.mjs';

await sql('CREATE TABLE orders (id bigint NOT NULL PRIMARY KEY)');
const [knex, ids] = [await connect(), createAllocator({ url: 'sqlite:ids.db' })];

knexWithIds(knex, { orders: ids.sequence('knex') });
await knex.transaction(async (trx) => {
  await trx('orders').truncate();
  print(await fillIds(ids.sequence('knex'), [{}]));
});

const dialect = kyselyWithIds(new SqliteDialect({ database: new Database(file) }), { orders: ids.sequence('kysely') });
const db = new Kysely({ dialect });
await db.transaction().execute(async () => print(await fillIds(ids.sequence('kysely'), [{}])));
await Promise.all([knex.destroy(), db.destroy(), ids.close()]);
