// releases: 36a083b ac44963
// databases: postgres
import { createAllocator } from 'idframe';
import { withIds } from 'idframe/knex';
import { connect, print, sql, url } from './parts/support.mjs';

await sql('CREATE TABLE orders (id integer PRIMARY KEY)');
const [knex, ids] = [await connect(), createAllocator({ url })];
const orders = ids.sequence('orders', { max: 999 });
const db = withIds(knex, { orders });
await db.insert('orders', [{}, { id: 999 }]);
orders.reset();
print(await db.insert('orders', {}));
await Promise.all([knex.destroy(), ids.close()]);
