// releases: 36a083b
// databases: sqlite postgres mysql
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { createAllocator } from 'idframe';
import { keyFiller } from 'idframe/drizzle';
import { withIds } from 'idframe/knex';
import { connect, database, print, sql, url } from './parts/support.mjs';

const ENDS = { integer: 2147483647, smallint: 32767, 'decimal(6)': 999999, bigint: Number.MAX_SAFE_INTEGER };
const [knex, ids] = [await connect(), createAllocator({ url })];
for (const [index, [type, end]] of Object.entries(ENDS).entries()) {
  // Each of SQLite's integer columns holds 64 bits.
  if (database === 'sqlite' && type !== 'bigint') continue;
  await sql(
    `CREATE TABLE t${index} (id ${type} NOT NULL PRIMARY KEY)`,
    `INSERT INTO t${index} VALUES (${end}), (${end - 1})`,
  );
  print(type, await withIds(knex, { [`t${index}`]: ids.sequence(type) }).insert(`t${index}`, [{}, {}]));
}
if (database === 'postgres') {
  await sql('DELETE FROM t0 WHERE id < 10');
  const table = pgTable('t0', { id: integer().primaryKey() });
  print(await keyFiller([[table, ids.sequence('drizzle')]])(table, {}));
}
await Promise.all([knex.destroy(), ids.close()]);
