import { expect, it, onTestFinished, vi } from 'vitest';
import { duplicatesIn, fixedFrames, range } from '../support/ids.js';
import { launchScript } from '../support/programs.js';

/** The same tables for every ORM, made by SQL in a schema of the test's own. */
const TABLES = `
  CREATE TABLE orders (id integer PRIMARY KEY, item text NOT NULL UNIQUE, note text);
  CREATE TABLE lines (line_no bigint PRIMARY KEY, order_id integer REFERENCES orders, note text);
  CREATE TABLE tags (id bigint PRIMARY KEY, note text);
  CREATE TABLE order_tags (order_id integer NOT NULL REFERENCES orders, tag_id bigint NOT NULL REFERENCES tags)`;

export const HUGE = 2n ** 60n + 1n;

export async function shop(db) {
  const schema = db.table;
  await db.sql(`CREATE SCHEMA ${schema}; SET LOCAL search_path = ${schema}; ${TABLES}`);
  onTestFinished(() => db.sql(`DROP SCHEMA ${schema} CASCADE`));
  const counters = { url: db.url, table: `${schema}.idframe_sequences` };
  const ids = db.open(counters);
  return {
    schema,
    counters,
    url: `${db.url}?options=${encodeURIComponent(`-c search_path=${schema}`)}`,
    sequences: {
      // Frames of one, so that every insert needs a refill.
      orders: ids.sequence('orders', fixedFrames(1)),
      lines: ids.sequence('lines', { start: HUGE, type: 'bigint' }),
      tags: ids.sequence('tags', { start: 500 }),
    },
    rows: async (query: string) =>
      (await db.knex.raw(`SET LOCAL search_path = ${schema}; ${query}`))[1].rows.map(Object.values),
  };
}

export const ROLL_BACK = new Error('roll back');

/**
 * What every plugin must do. `open` resolves to a shop and, on a pool of two connections:
 * insert(rows), upsert(row), transaction(body(insert)), and saveFamily(), which saves an order with two lines and a tag.
 */
export function itKeepsThePluginRules(open) {
  it('fills only missing keys, in row order', async () => {
    const { insert, rows } = await open();
    await insert([
      { item: 'a' },
      { item: 'b', id: 0 },
      { item: 'c', id: null },
      { item: 'd', id: 77 },
      { item: 'e', id: undefined },
    ]);
    expect(await rows('SELECT id FROM orders ORDER BY item')).toEqual([[1], [0], [2], [77], [3]]);
  });

  it('keys 10,000 rows with one take and one reservation', async () => {
    const { insert, rows, sequences } = await open();
    const take = vi.spyOn(sequences.orders, 'take');
    await insert(range(1, 10_000).map((index) => ({ item: `${index}` })));
    expect([take.mock.calls, sequences.orders.stats().reservations]).toEqual([[[10_000]], 1]);
    expect(await rows('SELECT count(*)::int FROM orders WHERE id = item::int')).toEqual([[10_000]]);
  });

  it('gives parents, children and join rows their keys, exact to 64 bits', async () => {
    const { saveFamily, rows } = await open();
    await saveFamily();
    expect(await rows('SELECT line_no, order_id FROM lines ORDER BY 1')).toEqual([
      [`${HUGE}`, 1],
      [`${HUGE + 1n}`, 1],
    ]);
    expect(await rows('SELECT order_id, tag_id FROM order_tags')).toEqual([[1, '500']]);
  });

  it('leaves the key of a row that an upsert meets', async () => {
    const { upsert, rows } = await open();
    for (const row of [{ note: 'new' }, { note: 'met' }, { note: 'met again', id: 900 }])
      await upsert({ item: 'a', ...row });
    expect(await rows('SELECT id, note FROM orders')).toEqual([[1, 'met again']]);
  });

  it('finishes 40 transactions that all need a refill on a pool of 2', async () => {
    const { transaction, rows } = await open();
    await Promise.all(range(1, 40).map((index) => transaction((insert) => insert([{ item: `${index}` }]))));
    expect((await rows('SELECT id FROM orders ORDER BY id')).flat()).toEqual(range(1, 40));
  });

  it('lets another process refill while its transaction is open, and reissues nothing after a rollback', async () => {
    const { transaction, insert, rows, counters } = await open();
    const source = "console.log(await idframe.createAllocator(data).sequence('orders', { frameSize: 1 }).next())";
    const issued = [1];
    const rolledBack = transaction(async (insertInside) => {
      await insertInside([{ item: 'a' }]);
      issued.push(Number((await launchScript(source, counters).finished).stdout));
      throw ROLL_BACK;
    });
    await expect(rolledBack).rejects.toBe(ROLL_BACK);
    await insert([{ item: 'b' }]);
    issued.push(...(await rows('SELECT id FROM orders')).flat());
    expect([issued, duplicatesIn(issued)]).toEqual([[1, 2, 3], 0]);
  });
}

/** For the libraries that leave it to the caller to pass keys from parents to children. */
export async function saveFamilyBy(insert) {
  const [order] = await insert('orders', [{ item: 'a' }]);
  const [tag] = await insert('tags', [{ note: 't' }]);
  await insert('lines', [{ order_id: order.id }, { order_id: order.id }]);
  return { order_id: order.id, tag_id: tag.id };
}
