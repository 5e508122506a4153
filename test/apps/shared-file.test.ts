import { describe, expect, it } from 'vitest';
import { duplicatesIn } from '../support/ids.js';
import { succeed } from '../support/programs.js';
import { apps, folderIn } from './apps.js';

/** Each gives `run(sql, binds)` on one connection of the application's, and an allocator on the same file. */
const LIBRARIES = {
  'Knex with sqlite3': `
    const knex = require('knex')({ client: 'sqlite3', connection: { filename: 'app.db' }, useNullAsDefault: true });
    const [run, end] = [(text, binds = []) => knex.raw(text, binds), () => knex.destroy()];
    const open = () => require('idframe/knex').allocatorFromKnex(knex, { timeoutMs: 3000 });`,
  'Sequelize with sqlite3': `
    const db = new (require('sequelize'))({ dialect: 'sqlite', storage: 'app.db', logging: false });
    const [run, end] = [async (text, replacements) => (await db.query(text, { replacements }))?.[0], () => db.close()];
    const open = () => createAllocator({ url: 'sqlite:app.db', timeoutMs: 3000 });`,
  'the control, sqlite3 with inProcess': `
    const knex = require('knex')({ client: 'sqlite3', connection: { filename: 'app.db' }, useNullAsDefault: true });
    const [run, end] = [(text, binds = []) => knex.raw(text, binds), () => knex.destroy()];
    const open = () => createAllocator({ store: sqliteStore({ path: 'app.db', inProcess: true }), timeoutMs: 3000 });`,
};

/** Fills one transaction past SQLite's cache with rows whose keys are drawn inside it, for as long as IDs come. */
const program = (library, ending, idframeFirst) => `
  const { createAllocator, sqliteStore } = require('idframe');
  ${LIBRARIES[library]}
  (async () => {
    const ids = open();
    const orders = ids.sequence('orders');
    const issued = ${idframeFirst} ? [await orders.next()] : [];
    await run('CREATE TABLE orders (id INTEGER PRIMARY KEY, body TEXT)');
    issued.push(await orders.next());
    await run('BEGIN');
    let [refusal, inserted] = [undefined, 0];
    try {
      for (; inserted < 200; inserted++) {
        issued.push(await orders.next());
        await run('INSERT INTO orders VALUES (?, ?)', [issued.at(-1), 'x'.repeat(20000)]);
      }
    } catch (error) {
      refusal = error.message;
    }
    // Closing a connection of ours must leave the application's locks standing.
    await ids.close();
    const outsider = require('node:child_process').spawnSync(process.execPath, ['-e',
      "new (require('better-sqlite3'))('app.db', { timeout: 0 }).exec('BEGIN IMMEDIATE; ROLLBACK')"], { encoding: 'utf8' });
    await run('${ending}');
    const later = open();
    issued.push(...(await later.sequence('orders').take(100)));
    const [[{ integrity_check }], [{ rows }]] = [await run('SELECT * FROM pragma_integrity_check'), await run('SELECT count(*) AS rows FROM orders')];
    console.log(JSON.stringify({ issued, refusal, inserted, rows, integrity_check, lockHeld: /locked/.test(outsider.stderr) }));
    await later.close();
    await end();
  })();`;

async function outcomeOf(...args) {
  const cwd = folderIn(apps.shop, { 'app.cjs': program(...args) });
  return JSON.parse(await succeed(process.execPath, ['app.cjs'], { cwd }));
}

describe.each(['Knex with sqlite3', 'Sequelize with sqlite3'])('the file of an application that uses %s', (library) => {
  it.each([
    ['ROLLBACK', false],
    ['ROLLBACK', true],
    ['COMMIT', false],
    ['COMMIT', true],
  ])('sees no repeat and no damage after %s (opened by idframe first: %s)', async (ending, idframeFirst) => {
    const { issued, inserted, ...rest } = await outcomeOf(library, ending, idframeFirst);
    expect([duplicatesIn(issued), inserted > 40]).toEqual([0, true]);
    expect(rest).toEqual({
      refusal: expect.stringContaining('separate file'),
      rows: ending === 'COMMIT' ? inserted : 0,
      integrity_check: 'ok',
      lockHeld: true,
    });
  });
});

it('control: with a second copy of SQLite inside the process, IDs repeat and the lock is lost', async () => {
  const { issued, lockHeld } = await outcomeOf('the control, sqlite3 with inProcess', 'ROLLBACK', false);
  expect([duplicatesIn(issued) > 0, lockHeld]).toEqual([true, false]);
});
