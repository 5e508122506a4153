import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { bigint, integer, numeric, pgTable, serial, text } from 'drizzle-orm/pg-core';
import { expect, it, onTestFinished } from 'vitest';
import { keyFiller } from '../../src/orm/drizzle.js';
import { onEach } from '../support/databases.js';
import { itKeepsThePluginRules, saveFamilyBy, shop } from './shop.js';

const tables = {
  orders: pgTable('orders', { id: integer().primaryKey(), item: text(), note: text() }),
  lines: pgTable('lines', { lineNo: bigint('line_no', { mode: 'bigint' }).primaryKey(), order_id: integer() }),
  tags: pgTable('tags', { id: numeric().primaryKey(), note: text() }),
};
const joins = pgTable('order_tags', { order_id: integer(), tag_id: numeric() });

onEach(['postgres'], 'Drizzle', (sandbox) => {
  async function open() {
    const place = await shop(await sandbox());
    const db = drizzle({ connection: { connectionString: place.url, max: 2 } });
    onTestFinished(() => db.$client.end());
    const withKeys = keyFiller(Object.entries(tables).map(([name, table]) => [table, place.sequences[name]]));
    const insertOn = (on) => async (name, rows) =>
      on
        .insert(tables[name])
        .values(await withKeys(tables[name], rows))
        .returning();
    const { orders } = tables;
    return {
      ...place,
      db,
      withKeys,
      insert: (rows) => insertOn(db)('orders', rows),
      upsert: async (row) =>
        db
          .insert(orders)
          .values(await withKeys(orders, row))
          .onConflictDoUpdate({ target: orders.item, set: { note: row.note } }),
      transaction: (body) => db.transaction((tx) => body((rows) => insertOn(tx)('orders', rows))),
      saveFamily: async () => db.insert(joins).values(await saveFamilyBy(insertOn(db))),
    };
  }

  itKeepsThePluginRules(open);

  it('gives a prepared statement a new key each time, typed as its column', async () => {
    const { db, withKeys, rows } = await open();
    const prepared = db
      .insert(tables.tags)
      .values({ id: sql.placeholder('id') })
      .prepare('add');
    const tags = [await withKeys(tables.tags, {}), await withKeys(tables.tags, {})];
    for (const tag of tags) await prepared.execute(tag);
    expect([tags, await rows('SELECT id FROM tags')]).toEqual([
      [{ id: '500' }, { id: '501' }],
      [['500'], ['501']],
    ]);
    await expect(withKeys(joins, {})).rejects.toThrow(/"order_tags" has no sequence/);
  });
});

it.each([serial(), integer().generatedAlwaysAsIdentity(), integer().$defaultFn(() => 1)])(
  'refuses a generated key, case %#',
  (id) => {
    expect(() => keyFiller([[pgTable('t', { id: id.primaryKey() }), { take: () => [] }]])).toThrow(
      /plain integer or bigint/,
    );
  },
);
