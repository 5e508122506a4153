// releases: 36a083b
// databases: postgres
import { createAllocator } from 'idframe';
import { allocatorFromKnex, withIds } from 'idframe/knex';
import { connect, print, sql, url } from './parts/support.mjs';

const plain = createAllocator({ url });
print(await plain.sequence('orders', { start: 5000 }).next());
for (const searchPath of [['a', 'public'], ['b']]) {
  await sql(`CREATE SCHEMA ${searchPath[0]}`, `CREATE TABLE ${searchPath[0]}.orders (id integer PRIMARY KEY)`);
  const knex = await connect({ searchPath });
  const ids = allocatorFromKnex(knex);
  print(await withIds(knex, { orders: ids.sequence('orders') }).insert('orders', {}));
  await Promise.all([knex.destroy(), ids.close()]);
}
await plain.close();
