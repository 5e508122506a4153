// releases: 36a083b
// databases: postgres
import { allocatorFromKnex, withIds } from 'idframe/knex';
import { print, url } from './parts/support.mjs';

const insertInto = (table) => (rows) => ({
  // biome-ignore lint/suspicious/noThenProperty: a query builder is a thenable
  then: (resolve) => resolve(print('insert', table, rows)),
  onConflict: (columns) => ({ merge: async (updated) => print('upsert', table, rows, columns, updated) }),
});
const knex = Object.assign((table) => ({ insert: insertInto(table) }), {
  client: { dialect: 'postgresql', config: { connection: url } },
});
const ids = allocatorFromKnex(knex);
const db = withIds(knex, { orders: ids.sequence('orders') });
print(await db.insert('orders', { item: 'tea' }));
await db.upsert('orders', { item: 'tea' }, 'item');
await ids.close();
