// Prints how many IDs repeat when this version and the one in the given folder start a sequence together.
import { createRequire } from 'node:module';
import * as today from 'idframe/knex';
import { connect, print } from './support.mjs';

const released = createRequire(`${process.argv[2]}/`)('idframe/knex');

async function draw({ allocatorFromKnex, withIds }, name) {
  const knex = await connect();
  const ids = allocatorFromKnex(knex, { onError() {} });
  withIds(knex, { 'sales.orders': ids.sequence(name) });
  const drawn = await ids.sequence(name).take(200);
  await Promise.all([knex.destroy(), ids.close()]);
  return drawn;
}

const repeats = [];
for (const name of ['a', 'b', 'c'])
  repeats.push(400 - new Set((await Promise.all([draw(released, name), draw(today, name)])).flat()).size);
print(...repeats);
