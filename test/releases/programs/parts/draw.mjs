import { createAllocator } from 'idframe';
import { allocatorFromKnex, withIds } from 'idframe/knex';
import { connect, url } from './support.mjs';

const { table, knex: settings, insert = true, series, witness } = JSON.parse(process.argv[2]);
const { searchPath, afterCreate } = settings ?? {};
const pool = afterCreate && { afterCreate: (connection, done) => connection.query(afterCreate, done) };
const knex = settings && (await connect({ searchPath, pool }));
const ids = knex ? allocatorFromKnex(knex) : createAllocator({ url, ...(witness && { witness }) });
const source = series
  ? ids.series('orders', { format: 'A-{n}' })
  : ids.sequence('orders', { frameSize: 5, maxFrameSize: 5 });
const db = knex && withIds(knex, { [table]: source });

const drawn = [];
while (drawn.length < 120) drawn.push(db && insert ? (await db.insert(table, {})).id : await source.next());
console.log(JSON.stringify(drawn));
await Promise.all([ids.close(), knex?.destroy()]);
