// releases: 36a083b ac44963
// databases: sqlite
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { createAllocator } from 'idframe';
import { withIds } from 'idframe/knex';
import { connect, file, print, sql } from './parts/support.mjs';

await sql('PRAGMA journal_mode = WAL', 'CREATE TABLE orders (id bigint PRIMARY KEY NOT NULL)');
const [knex, ids] = [await connect(), createAllocator({ url: 'sqlite:ids.db' })];
const db = withIds(knex, { orders: ids.sequence('orders') });
await db.insert('orders', {});
const writer = new Worker(
  `const { parentPort, workerData } = require('node:worker_threads');
  const db = new (require(workerData.driver))(workerData.file).exec('BEGIN IMMEDIATE; INSERT INTO orders VALUES (900)');
  parentPort.postMessage('locked');
  setTimeout(() => db.exec('COMMIT').close(), 500);`,
  { eval: true, workerData: { file, driver: new URL(import.meta.resolve('better-sqlite3')).pathname } },
);
await once(writer, 'message');
await knex.transaction((trx) => db.in(trx).upsert('orders', {}, 'id'));
print(await knex('orders').orderBy('id').pluck('id'));
await Promise.all([knex.destroy(), ids.close()]);
