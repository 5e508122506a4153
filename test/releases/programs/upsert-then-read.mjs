// releases: 36a083b ac44963
// databases: postgres mysql
import { setTimeout } from 'node:timers/promises';
import { createAllocator } from 'idframe';
import { withIds } from 'idframe/knex';
import { connect, print, sql, url } from './parts/support.mjs';

await sql('CREATE TABLE wallets (id integer PRIMARY KEY, owner varchar(9) UNIQUE, balance integer DEFAULT 0)');
const [knex, ids] = [await connect(), createAllocator({ url })];
const db = withIds(knex, { wallets: ids.sequence('wallets') });
// The upsert locks the row, so each deposit reads what the one before it wrote.
const deposit = (meanwhile) =>
  knex.transaction(async (trx) => {
    await db.in(trx).upsert('wallets', { owner: 'ada' }, 'owner');
    const { balance } = await trx('wallets').first();
    await meanwhile?.();
    await trx('wallets')
      .where({ owner: 'ada' })
      .update({ balance: balance + 1 });
  });
await deposit();
let second;
await deposit(() => {
  second = deposit();
  return setTimeout(300);
});
await second;
print(await knex('wallets').pluck('balance'));
await Promise.all([knex.destroy(), ids.close()]);
