// releases: 36a083b
// databases: postgres mysql
import { createAllocator } from 'idframe';
import { allocatorFromKnex } from 'idframe/knex';
import { connect, drawOnMany, ROWS, sql, withAccount } from './parts/support.mjs';

const columns = 'name varchar(50) PRIMARY KEY, next_value bigint, frame_size int, max_value bigint, owner text';
await sql(`CREATE TABLE idframe_sequences (${columns})`, `INSERT INTO idframe_sequences ${ROWS}`);
await withAccount(
  (user) => [
    `GRANT SELECT (name, next_value, frame_size, max_value), UPDATE (next_value) ON idframe_sequences TO ${user}`,
  ],
  async (url) => {
    await drawOnMany(createAllocator({ url, create: false }));
    await drawOnMany(allocatorFromKnex(await connect({ connection: url, pool: { min: 0 } }), { create: false }));
  },
);
