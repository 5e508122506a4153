import createKnex from 'knex';
import { withIds } from '../../../src/orm/knex.js';
import { knexOptions } from '../../support/driver-options.js';
import { databasesFor, unrun } from '../versions.js';
import { compare, OLD, TOO_LONG } from './compare.js';

/** What one would write with Knex alone, a row at a time. */
function plain(knex, database) {
  const insertOne = async (table, row) => {
    const query = knex(table).insert(row);
    return {
      ...row,
      id: /mysql|sqlite/.test(database) ? (await query)[0] : Number((await query.returning('id'))[0].id),
    };
  };
  return {
    async insert(table, rows) {
      const inserted = [];
      for (const row of rows) inserted.push(await insertOne(table, row));
      return inserted;
    },
    async upsert(table, rows, conflict) {
      for (const row of rows) await knex(table).insert(row).onConflict(conflict).merge();
    },
    in: (trx) => plain(trx, database),
  };
}

async function open({ database, url, sequences, config }) {
  const pool = { min: 0, max: database === 'sqlite' ? 1 : 2 };
  const knex = createKnex({ ...knexOptions(database, url), pool, ...config });
  const db = sequences ? withIds(knex, { ...sequences, orderTags: sequences.order_tags }) : plain(knex, database);
  return {
    knex,
    db,
    insert: (rows) => db.insert('orders', rows),
    upsert: (row) => db.upsert('orders', [row], 'name'),
    insertUnlessThere: (rows) => db.upsert('orders', rows, 'id'),
    transaction: (body) => knex.transaction((trx) => body((rows) => db.in(trx).insert('orders', rows))),
    ignoringIn: (body) =>
      knex.transaction((trx) =>
        body(
          (rows) => db.in(trx).upsert('orders', rows, 'id'),
          (text) => trx.raw(text),
        ),
      ),
    close: () => knex.destroy(),
  };
}

const upserting =
  (...rows) =>
  ({ db }) =>
    db.upsert('orders', rows, 'name');
const snake = (name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

compare('Knex', [...databasesFor(), ...unrun('mssql', 'oracle')], open, {
  'parents and children': async ({ db }) => {
    const orders = await db.insert('orders', [{ name: 'a' }, { name: 'b', id: undefined }]);
    return [orders, await db.insert('items', [{ name: 'x', order_id: orders[1].id }])];
  },
  'an empty row': ({ db }) => db.insert('tags', [{}]),
  'DEFAULT as the key': {
    on: ['postgres', 'mysql'],
    run: async ({ db, knex }) => void (await db.insert('orders', [{ name: 'a', id: knex.raw('DEFAULT') }])),
  },
  'a duplicate': { fails: ['postgres', 'mysql', 'sqlite'], run: ({ insert }) => insert([{ name: 'old' }]) },
  'an upsert of new and old rows': upserting({ name: 'a', note: 'new' }, { name: 'old', note: 'met' }),
  'an upsert of rows with different columns': async ({ db }) => {
    await db.insert('orders', [{ name: 'b', note: 'kept', ref: 'old' }]);
    await db.upsert('orders', [{ name: 'old', ref: 'set' }, { name: 'b', kind: 'odd' }, { name: 'c' }], 'name');
  },
  'an upsert that meets one row again and again': upserting(
    { name: 'old', note: '1' },
    { name: 'old', note: '2', ref: '2' },
    { name: 'old', note: '3' },
  ),
  'an upsert of one item twice': upserting(
    { name: 'a', note: '1' },
    { name: 'b', note: '2' },
    { name: 'a', note: '3' },
  ),
  'an upsert by the key, of one row twice': ({ db }) =>
    db.upsert(
      'orders',
      [
        { id: OLD, note: '1' },
        { id: `${OLD}`, note: '2' },
      ],
      'id',
    ),
  'an upsert by the key': ({ db }) => db.upsert('orders', [{ id: OLD, note: 'met' }, { id: OLD }], 'id'),
  'an upsert with bad data': { fails: ['postgres', 'mysql'], run: upserting({ name: 'a', note: TOO_LONG }) },
  'names that wrapIdentifier leaves unquoted': {
    on: ['postgres'],
    setUp: { config: { wrapIdentifier: (name) => name.toUpperCase() } },
    run: ({ insert }) => insert([{ name: 'a' }]),
  },
  'names that wrapIdentifier changes': {
    setUp: { config: { wrapIdentifier: (name, wrap) => wrap(snake(name)) } },
    run: ({ db }) => db.insert('orderTags', [{ name: 'a', orderId: OLD }]),
  },
});
