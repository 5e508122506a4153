// releases: ac44963
// databases: sqlite postgres mysql
import { createAllocator } from 'idframe';
import { withIds } from 'idframe/knex';
import { connect, print, sql, url } from './parts/support.mjs';

// 32767 and 999 end other types than this one, and so are keys like any other.
await sql(
  'CREATE TABLE a (id integer)',
  'CREATE TABLE b (id integer)',
  'INSERT INTO a VALUES (5), (32767)',
  'INSERT INTO b VALUES (999)',
);
const [knex, ids] = [await connect(), createAllocator({ url })];
print(
  await withIds(knex, { a: ids.sequence('a') }).insert('a', {}),
  await ids.sequence('b', { syncFrom: 'b.id' }).next(),
);
await Promise.all([knex.destroy(), ids.close()]);
