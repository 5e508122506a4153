// releases: ac44963
// databases: postgres mysql
import { createAllocator } from 'idframe';
import { connect, print, url, withAccount } from './parts/support.mjs';

const options = { format: '{scope}-{n}', gapless: true };
const admin = createAllocator({ url });
await admin.series('invoice', options).ready();
await admin.close();
await withAccount(
  (user) => [
    `GRANT SELECT ON idframe_series TO ${user}`,
    `GRANT SELECT, INSERT, UPDATE (next_value) ON idframe_series_counters TO ${user}`,
  ],
  async (narrow) => {
    const [knex, ids] = [await connect({ connection: narrow }), createAllocator({ url: narrow, create: false })];
    print(await knex.transaction((tx) => ids.series('invoice', options).take(2, { tx, scope: 'a' })));
    await Promise.all([knex.destroy(), ids.close()]);
  },
);
