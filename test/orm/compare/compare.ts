import { inspect } from 'node:util';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { createAllocator, memoryStore } from '../../../src/index.js';
import { onEach, uniqueName, withCredentials } from '../../support/databases.js';
import { range } from '../../support/ids.js';
import { SET, UNRUN } from '../versions.js';
import { FIRST_KEYS, newWorld, OLD, TABLES } from './world.js';

export { OLD };
export const TOO_LONG = 'longer than ten characters';

/** Replaces each key by the name of its row, and keeps its type in sight. */
function renamed(value, tables) {
  const names = new Map();
  for (const table of Object.keys(FIRST_KEYS)) {
    for (const [rank, row] of tables[table].entries()) names.set(String(row.id), `${table}:${row.name ?? rank}`);
  }
  const text = JSON.stringify({ value }, (_, item) => (typeof item === 'bigint' ? `bigint ${item}` : item));
  const name = (key) => `<${names.get(key) ?? 'no row'}>`;
  const numbers = text.replace(/(?<=[:,[])7\d{6}(?=[,\]}])/g, (key) => `"number ${name(key)}"`);
  return JSON.parse(numbers.replace(/(?<!\d)7\d{6}(?!\d)/g, name)).value;
}

function kindOf(error) {
  const inner = error.original ?? error.driverError ?? error.cause ?? error;
  return `${error.constructor.name} ${inner.code ?? error.code ?? error.message}`;
}

function sequencesOf(ids) {
  return Object.fromEntries(Object.keys(FIRST_KEYS).map((table) => [table, ids.sequence(table)]));
}

async function outcome(world, open, { run, setUp }) {
  await world.reset();
  // New counters each time, which must find their way above the rows that are there.
  const ids = createAllocator({ store: memoryStore() });
  const app = await open({ ...world, sequences: world.generated ? undefined : sequencesOf(ids), ...setUp });
  const result = await (async () => run(app, world))().then(
    (returned) => ({ returned }),
    (error) => ({ error }),
  );
  await Promise.all([app.close(), ids.close()]);
  const rows = await world.sql(...TABLES.map((table) => `SELECT * FROM ${table} ORDER BY id`));
  const tables = Object.fromEntries(TABLES.map((table, at) => [table, rows[at]]));
  const stored = Object.entries(renamed(tables, tables)).flatMap(([table, list]) =>
    list.map((row) => `${table} ${JSON.stringify(row)}`),
  );
  const seen = { returned: renamed(result.returned, tables), error: result.error && kindOf(result.error) };
  return { seen: { ...seen, stored: stored.sort() }, error: result.error };
}

export function scenariosOn(database, scenarios) {
  return Object.entries(scenarios)
    .map(([name, given]) => [name, typeof given === 'function' ? { run: given } : given])
    .filter(([, { on }]) => !on || on.includes(database));
}

/**
 * Runs each scenario on generated keys and with the plugin, and expects the same rows, results and errors.
 * A scenario is a function of the opened ORM, or `{ run, on, setUp, fails, instead }`. `fails` lists the databases
 * on which it ends in an error. `instead` is a difference that docs/reference/orm-differences.md lists: given the database
 * and what generated keys did, it says what the plugin does.
 */
export function compare(title, databases, open, scenarios, more = () => {}) {
  onEach(databases, title, (_, database) => {
    const worlds = {};
    beforeAll(async () => {
      [worlds.generated, worlds.plugin] = await Promise.all([newWorld(database, true), newWorld(database, false)]);
    });
    afterAll(() => Promise.all(Object.values(worlds).map((world) => world.drop())));

    // What fails with generated keys is known only for the versions and servers that have been run.
    const isKnown = SET !== 'oldest' && !UNRUN.includes(database);
    for (const [name, scenario] of scenariosOn(database, scenarios)) {
      it(name, async ({ skip }) => {
        const generated = await outcome(worlds.generated, open, scenario);
        if (generated.error && !scenario.fails?.includes(database)) {
          skip(!isKnown, `it cannot be done with generated keys either: ${generated.seen.error}`);
          throw generated.error;
        }
        if (isKnown) expect(Boolean(generated.error)).toBe(Boolean(scenario.fails?.includes(database)));
        const tables = scenario.setUp?.keepsAutoincrement ? { ...worlds.generated, generated: false } : worlds.plugin;
        const plugin = await outcome(tables, open, scenario);
        const expected = { ...generated.seen, ...scenario.instead?.(database, generated.seen) };
        expect(plugin.seen, plugin.error?.stack).toEqual(expected);
      });
    }
    describe('a table that has rows', () => itStartsAboveTheRows(worlds, open, database));
    more(worlds, database);
  });
}

/**
 * Needs `insert(rows)`, `upsert(row)` and `transaction(body(insert))` of the opened ORM, on a pool of two.
 * `insertUnlessThere(rows)` skips or updates any row that one of them meets, also by the key. On MySQL,
 * `ignoringIn(body(insertUnlessThere, sql))` does that in a transaction.
 */
function itStartsAboveTheRows(worlds, open, database) {
  async function start({ options, url = worlds.plugin.url, shared = false, counters = { store: memoryStore() } } = {}) {
    const world = worlds.plugin;
    await world.reset();
    const values = range(1, 1000).map((id) => `(${id}, 'n${id}', ${id > 990 ? 'CURRENT_TIMESTAMP' : 'NULL'})`);
    await world.sql(
      `INSERT INTO orders (id, name, deleted_at) VALUES ${values}`,
      "INSERT INTO tags VALUES (2000, 't')",
    );
    const errors = [];
    const ids = createAllocator({ ...counters, timeoutMs: 60_000, onError: (error) => errors.push(error) });
    // The rows at 7,000,000 and above are another region's.
    const orders = ids.sequence('orders', { max: 5000, ...options });
    const sequences = {
      ...sequencesOf(createAllocator({ store: memoryStore() })),
      orders,
      ...(shared && { tags: orders }),
    };
    const app = await open({ ...world, url, sequences });
    let closing;
    const close = () => (closing ??= Promise.all([app.close(), ids.close()]));
    onTestFinished(close);
    const added = async () => {
      await close();
      const [rows] = await world.sql("SELECT id FROM orders WHERE name LIKE 'new%' ORDER BY id");
      return rows.map(({ id }) => Number(id));
    };
    return { app, added, errors, orders, world, ids };
  }

  it('starts above them, soft-deleted ones too, so that an upsert overwrites none', async () => {
    const { app, added, errors } = await start();
    await app.upsert({ name: 'new', note: 'x' });
    await app.insert([{ name: 'new too' }]);
    expect([await added(), errors]).toEqual([[1001, 1002], []]);
  });

  const SEEDS = "INSERT INTO orders (id, name, note) VALUES (1002, 'seed', 'admin'), (1003, 'seed 2', 'admin')";
  const seeded = async (world) => (await world.sql("SELECT name FROM orders WHERE note = 'admin' ORDER BY id"))[0];

  it('hits no row that was given a key by hand since, and moves on', async ({ skip }) => {
    const { app, added, errors, world } = await start();
    skip(!app.insertUnlessThere, 'this ORM has no such insert on this database');
    await app.insert([{ name: 'new' }]);
    await world.sql(SEEDS);
    await app.insertUnlessThere([{ name: 'new 2', note: 'x' }]);
    await app.insert([{ name: 'new 3' }]);
    expect([await added(), await seeded(world)]).toEqual([
      [1001, 1004, 1005],
      [{ name: 'seed' }, { name: 'seed 2' }],
    ]);
    expect(errors).toMatchObject([{ warning: true, message: expect.stringMatching(/drew 1002.*orders\.id/) }]);
  });

  it('hits no such row in an upsert by another column', async () => {
    const { app, added, world } = await start();
    await app.insert([{ name: 'new' }]);
    await world.sql(SEEDS);
    // Where the key decides nothing, the insert fails, as it does with a generated key that lags.
    const isStored = await app.upsert({ name: 'new 2', note: 'x' }).then(Boolean.bind(null, true), () => false);
    expect([await added(), await seeded(world)]).toEqual([
      isStored ? [1001, 1004] : [1001],
      [{ name: 'seed' }, { name: 'seed 2' }],
    ]);
  });

  if (database === 'mysql') {
    const beside = () => ({ counters: { url: worlds.plugin.url, table: uniqueName('counters') } });

    it('leaves the snapshot of a transaction to its own first read, and finds the rows that it has stored', async () => {
      const { app, added, world } = await start(beside());
      await app.insert([{ name: 'new' }]);
      const read = await app.ignoringIn(async (insertUnlessThere, sql) => {
        await insertUnlessThere([{ name: 'new 2' }]);
        await world.sql("UPDATE orders SET note = 'later' WHERE id = 1");
        const rows = await sql('SELECT note FROM orders WHERE id = 1');
        await sql("INSERT INTO orders (id, name) VALUES (1003, 'seed')");
        await insertUnlessThere([{ name: 'new 3' }]);
        return inspect(rows, { depth: 3 });
      });
      expect([read.includes('later'), await added()]).toEqual([true, [1001, 1002, 1004]]);
    });

    it.each([
      ['on a connection of the counters, with the pool full', beside, 2],
      ['through the pool, with the counters elsewhere', () => ({}), 1],
    ])('looks keys up %s', async (_, options, transactions) => {
      const { app, added, world } = await start(options());
      await app.insert([{ name: 'new' }]);
      await world.sql(SEEDS);
      const insert = () => app.ignoringIn((insertUnlessThere) => insertUnlessThere([{ name: 'new 2' }]));
      await (transactions === 1 ? insert() : app.ignoringIn(insert));
      expect(await added()).toEqual([1001, 1004]);
    });

    it('warns, and inserts, where it finds no second connection', async () => {
      const { app, added, errors } = await start();
      await app.insert([{ name: 'new' }]);
      await app.ignoringIn(() => app.ignoringIn((insertUnlessThere) => insertUnlessThere([{ name: 'new 2' }])));
      expect([await added(), errors]).toMatchObject([
        [1001, 1002],
        [{ message: expect.stringContaining('second connection') }],
      ]);
    });
  }

  it('hits no row of the same statement', async ({ skip }) => {
    const { app, added } = await start();
    skip(!app.insertUnlessThere, 'this ORM has no such insert on this database');
    await app.insertUnlessThere([{ id: 1001, name: 'new' }, { name: 'new 2' }, { id: 1002, name: 'new 3' }]);
    expect(await added()).toEqual([1001, 1002, 1003]);
  });

  it('reads the keys again after reset()', async () => {
    const { app, added, world, ids } = await start();
    await app.insert([{ name: 'new' }]);
    await world.sql("INSERT INTO orders (id, name) VALUES (3000, 'seed')");
    ids.reset();
    await app.insert([{ name: 'new 2' }]);
    expect(await added()).toEqual([1001, 3001]);
  });

  it('warns of a table that is not there, and reads it once it is', async () => {
    const { app, added, errors, orders, world } = await start();
    const rename = (from, to) =>
      world.sql(database === 'mssql' ? `EXEC sp_rename '${from}', '${to}'` : `ALTER TABLE ${from} RENAME TO ${to}`);
    await rename('orders', 'away');
    const first = await orders.next().finally(() => rename('away', 'orders'));
    await app.insert([{ name: 'new' }]);
    expect([first, await added()]).toEqual([1, [1001]]);
    expect(errors).toMatchObject([{ warning: true, message: expect.stringMatching(/orders\.id.*no such table/) }]);
  });

  it('counts every table of the sequence, also for a draw that goes past the plugin', async () => {
    const { orders } = await start({ shared: true });
    expect(await orders.next()).toBe(2001);
  });

  it('carries out syncFrom where the counters cannot see the table', async () => {
    const { app, added, orders } = await start({ options: { syncFrom: 'orders.id' } });
    await orders.advanceTo(1);
    await app.insert([{ name: 'new' }]);
    expect(await added()).toEqual([1001]);
  });

  it('waits for no connection from a pool that its callers have filled', async () => {
    const { app, added, errors } = await start();
    // At its first insert, MikroORM 6.0 itself asks MySQL's pool for a second connection.
    await app.insert([{ name: 'given', id: OLD + 1 }]);
    const count = database === 'sqlite' ? 1 : 12;
    await Promise.all(range(1, count).map((at) => app.transaction((insert) => insert([{ name: `new ${at}` }]))));
    expect([await added(), errors]).toEqual([range(1001, 1000 + count), []]);
  });

  if (database !== 'postgres' && database !== 'mysql') return;
  it('goes on, with its transaction unharmed, and tells onError of a table that it may not read', async () => {
    const [world, user] = [worlds.plugin, uniqueName('clerk')];
    const login = database === 'postgres' ? `PASSWORD '${user}'` : `IDENTIFIED BY '${user}'`;
    await world.sql(`CREATE USER ${user} ${login}`, `GRANT ALL ON orders TO ${user}`);
    onTestFinished(() => world.sql(`REVOKE ALL ON orders FROM ${user}`, `DROP USER ${user}`));
    const { app, added, errors } = await start({ shared: true, url: withCredentials(world.url, user, user) });
    await app.transaction((insert) => insert([{ name: 'new' }]));
    expect(await added()).toEqual([1001]);
    expect(errors).toMatchObject([{ code: 'UNAUTHORIZED', message: expect.stringMatching(/tags\.id.*may not read/) }]);
  });
}
