// releases: 36a083b
// databases: postgres
import { createAllocator } from 'idframe';
import { allocatorFromKnex, withIds } from 'idframe/knex';
import { connect, print, sql, url } from './parts/support.mjs';

const WAYS = {
  'sales.orders': {},
  on_path: { searchPath: ['public', 'sales'] },
  after_create: { pool: { afterCreate: (connection, done) => connection.query('SET search_path = sales', done) } },
};
await sql('CREATE SCHEMA sales');
for (const [table, settings] of Object.entries(WAYS)) {
  const name = table.replace('sales.', '');
  await sql(`CREATE TABLE sales.${name} (id integer PRIMARY KEY)`);
  const knex = await connect(settings);
  const allocators = [allocatorFromKnex(knex), createAllocator({ url })];
  const [viaKnex, plain] = allocators.map((ids) => ids.sequence(name));
  withIds(knex, { [table]: viaKnex });
  print(await viaKnex.next(), await plain.next(), await viaKnex.next(), await plain.next());
  await Promise.all([knex.destroy(), ...allocators.map((ids) => ids.close())]);
}
