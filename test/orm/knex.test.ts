import createKnex from 'knex';
import { expect, it, onTestFinished } from 'vitest';
import { allocatorFromKnex, withIds } from '../../src/orm/knex.js';
import { databaseOf } from '../../src/stress/application-db.js';
import { allocator, onEach } from '../support/databases.js';
import { failureOf, fixedFrames, range } from '../support/ids.js';
import { HUGE, itKeepsThePluginRules, ROLL_BACK, saveFamilyBy, shop } from './shop.js';

function connect(config) {
  const knex = createKnex({ pool: { min: 0, max: 2 }, ...config });
  onTestFinished(() => knex.destroy());
  return knex;
}

function borrow(knex, options = {}) {
  const ids = allocatorFromKnex(knex, options);
  onTestFinished(() => ids.close());
  return ids;
}

onEach(['postgres'], 'Knex', (sandbox) => {
  itKeepsThePluginRules(async () => {
    const place = await shop(await sandbox());
    const knex = connect({ client: 'pg', connection: place.url });
    const db = withIds(knex, { ...place.sequences, lines: { sequence: place.sequences.lines, key: 'line_no' } });
    return {
      ...place,
      insert: (rows) => db.insert('orders', rows),
      upsert: (row) => db.upsert('orders', row, 'item'),
      transaction: (body) => knex.transaction((trx) => body((rows) => db.in(trx).insert('orders', rows))),
      saveFamily: async () => knex('order_tags').insert(await saveFamilyBy(db.insert)),
    };
  });

  it('lends its settings in every form that Knex takes, and its searchPath', async () => {
    const db = await sandbox();
    const { schema, rows } = await shop(db);
    const forms = [db.url, { connectionString: db.url }, async () => databaseOf(db.url).connection];
    for (const connection of forms)
      await borrow(connect({ client: 'pg', connection, searchPath: [schema, 'public'] }))
        .sequence('s')
        .next();
    expect(await rows('SELECT next_value FROM idframe_sequences')).toEqual([['151']]);
  });
});

onEach(['sqlite', 'postgres', 'pgbouncer', 'mysql'], 'Knex with its own allocator', (sandbox, database) => {
  async function setUp() {
    const db = await sandbox();
    const table = db.newTable();
    await db.sql(`CREATE TABLE ${table} (id BIGINT PRIMARY KEY NOT NULL, item VARCHAR(20) UNIQUE, note VARCHAR(20))`);
    const knex =
      database === 'sqlite'
        ? db.knex
        : connect({ client: db.knex.client.driverName, connection: databaseOf(db.url).connection });
    const ids = database === 'sqlite' ? allocator({ url: `${db.url}.ids` }) : borrow(knex, { table: db.table });
    const keys = async () => (await knex(table).orderBy('id').pluck('id')).map(Number);
    return { db, knex, table, ids, keys, keyed: withIds(knex, { [table]: ids.sequence('s', fixedFrames(1)) }) };
  }

  it('inserts one row or 20,000, all or none, and leaves the given rows as they were', async () => {
    const { keyed, table, keys } = await setUp();
    expect(await keyed.insert(table, Object.freeze({ item: 'a' }))).toEqual({ item: 'a', id: 1 });
    const rows = range(1, 20_000).map((index) => ({ item: `${index}` }));
    await expect(keyed.insert(table, [...rows, { item: 'a' }])).rejects.toThrow(/unique|duplicate/i);
    expect([await keys(), await keyed.insert(table, [])]).toEqual([[1], []]);
    await keyed.insert(table, rows);
    expect(await keys()).toEqual([1, ...range(20_003, 40_002)]);
  });

  it('keeps the key in an upsert, and is exact to 64 bits', async () => {
    const { knex, table, ids } = await setUp();
    const keyed = withIds(knex, { [table]: ids.sequence('huge', { start: HUGE, type: 'bigint' }) });
    for (const note of ['new', 'met']) await keyed.upsert(table, [{ item: 'a', note }], ['item']);
    expect(await knex(table).whereRaw(`id = ${HUGE}`).pluck('note')).toEqual(['met']);
  });

  it('finishes 40 transactions on a small pool, and reissues nothing from those that roll back', async () => {
    const { knex, keyed, table, keys } = await setUp();
    const attempt = (index) =>
      knex.transaction(async (trx) => {
        const { id } = await keyed.in(trx).insert(table, { item: `${index}` });
        if (id % 2 === 0) throw ROLL_BACK;
      });
    await Promise.allSettled(range(1, 40).map(attempt));
    expect(await keys()).toEqual(range(0, 19).map((index) => 2 * index + 1));
  });

  it('refuses a table that has no sequence', async () => {
    await expect((await setUp()).keyed.insert('other', {})).rejects.toThrow(/"other" has no sequence/);
  });
});

onEach(['sqlite'], "an allocator on Knex's own file", (sandbox) => {
  it('works outside a transaction, and names the cure inside one that has written', async () => {
    const { knex, sql } = await sandbox();
    await sql('CREATE TABLE orders (id BIGINT PRIMARY KEY NOT NULL)');
    const sequence = borrow(knex).sequence('s', fixedFrames(1));
    const keyed = withIds(knex, { orders: sequence });
    await keyed.insert('orders', {});
    const error = await failureOf(
      knex.transaction(async (trx) => {
        await trx('orders').insert({ id: 0 });
        await keyed.in(trx).insert('orders', {});
      }),
    );
    expect([error.message, sequence.stats().failures]).toEqual([expect.stringContaining('separate file'), 1]);
  });
});
