import { CamelCasePlugin, Kysely, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { withIds } from '../../src/orm/kysely.js';
import { onEach } from '../support/databases.js';
import { HUGE, itKeepsThePluginRules, saveFamilyBy, shop } from './shop.js';

onEach(['postgres'], 'Kysely', (sandbox) => {
  async function open() {
    const place = await shop(await sandbox());
    const dialect = new PostgresDialect({ pool: new pg.Pool({ connectionString: place.url, max: 2 }) });
    const db = new Kysely({
      dialect: withIds(dialect, { ...place.sequences, lines: { sequence: place.sequences.lines, key: 'line_no' } }),
    });
    onTestFinished(() => db.destroy());
    const insertOn = (on) => (table, rows) => on.insertInto(table).values(rows).returningAll().execute();
    return {
      ...place,
      db,
      insert: (rows) => insertOn(db)('orders', rows),
      upsert: (row) =>
        db
          .insertInto('orders')
          .values(row)
          .onConflict((on) => on.column('item').doUpdateSet({ note: row.note }))
          .execute(),
      transaction: (body) => db.transaction().execute((trx) => body((rows) => insertOn(trx)('orders', rows))),
      saveFamily: async () => insertOn(db)('order_tags', await saveFamilyBy(insertOn(db))),
    };
  }

  itKeepsThePluginRules(open);

  it('covers compiled queries, default values, expressions, with clauses, schemas and camel case', async () => {
    const { db, rows, schema } = await open();
    const compiled = db.insertInto('tags').values({ note: 'x' }).compile();
    await db.executeQuery(compiled);
    await db.executeQuery(compiled);
    // Kysely 0.27.0 has neither defaultValues nor mergeInto.
    const tags = db.insertInto('tags');
    await (tags.defaultValues?.() ?? tags.values({})).execute();
    await db
      .withSchema(schema)
      .insertInto('tags')
      .values([{ note: sql`'y'` }, { id: sql`7` }])
      .execute();
    await db
      .with('added', (inner) => inner.insertInto('tags').values({ note: 'z' }).returning('id'))
      .selectFrom('added')
      .selectAll()
      .execute();
    expect((await rows('SELECT id::int FROM tags ORDER BY id')).flat()).toEqual([7, 500, 501, 502, 503, 504]);
    const camel = db
      .withPlugin(new CamelCasePlugin())
      .insertInto('lines')
      .values([{ lineNo: 5 }, { note: 'x' }]);
    expect(await camel.returning('lineNo').execute()).toEqual([{ lineNo: '5' }, { lineNo: `${HUGE}` }]);
  });

  it('refuses what it cannot key, and what would change a key', async () => {
    const { db } = await open();
    const select = db.insertInto('tags').columns(['note']).expression(db.selectFrom('orders').select('note'));
    const merge = db
      .mergeInto?.('tags')
      .using('orders', 'orders.note', 'tags.note')
      .whenNotMatched()
      .thenInsertValues({ note: 'x' });
    for (const query of [select, merge ?? select])
      await expect(query.execute()).rejects.toThrow(/cannot be given keys/);
    const overwrite = db
      .insertInto('orders')
      .values({ item: 'a' })
      .onConflict((on) => on.column('item').doUpdateSet({ id: sql`excluded.id` }));
    for (const query of [overwrite, db.replaceInto('orders').values({ item: 'a' })]) {
      await expect(query.execute()).rejects.toThrow(/change an existing row's key/);
    }
  });
});
