import { spawnSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { expect, it, onTestFinished } from 'vitest';
import { Attempts } from '../../src/allocator/attempts.js';
import { raw } from '../../src/stores/sql/fragment.js';
import { hostFor } from '../../src/stores/sqlite/hosts.js';
import { SqliteSession } from '../../src/stores/sqlite/session.js';
import { allocator, tempFolder } from '../support/databases.js';
import { failureOf, fixedFrames } from '../support/ids.js';
import { launchScript, ROOT, succeed } from '../support/programs.js';
import { eventually } from '../support/system.js';

function setUp() {
  const path = join(tempFolder(), 'ids.db');
  const connect = () => {
    const database = new Database(path, { timeout: 0 });
    onTestFinished(() => database.close());
    return database;
  };
  return { path, connect, open: (options = {}) => allocator({ url: `sqlite:${path}`, ...options }) };
}

it('syncs every commit, although WAL mode lowers the default', async () => {
  const { open, connect, path } = setUp();
  await open().create('s');
  const database = connect();
  expect([database.pragma('journal_mode', { simple: true }), database.pragma('synchronous', { simple: true })]).toEqual(
    ['wal', 1],
  );
  const session = new SqliteSession(await hostFor(false), path, false);
  onTestFinished(() => session.close());
  const setting = await new Attempts(1000).run('read', (attempt) => session.select(raw('PRAGMA synchronous'), attempt));
  expect(setting).toEqual([['3']]);
});

it("uses no frame whose commit failed, and leaves the application's journal mode alone", async () => {
  const { open, connect } = setUp();
  const reader = connect();
  reader.exec('CREATE TABLE orders (id)');
  const orders = open({ timeoutMs: 2000 }).sequence('s', fixedFrames(10));
  await orders.take(10);
  expect(reader.pragma('journal_mode', { simple: true })).toBe('delete');
  // A reader lets an UPDATE run, but not commit.
  reader.exec('BEGIN; SELECT * FROM orders');
  expect((await failureOf(orders.next())).code).toBe('UNAVAILABLE');
  reader.exec('COMMIT');
  const others = await open().sequence('s').take(50);
  expect(others).not.toContain(await orders.next());
});

it('waits for a lock without blocking the code that holds it', async () => {
  const { open, connect } = setUp();
  await open().create('s');
  const writer = connect().exec('BEGIN IMMEDIATE');
  const waiting = open().sequence('s').next();
  await sleep(2500);
  writer.exec('COMMIT');
  expect(await waiting).toBe(1);
});

it("names the cure, without retrying, inside the application's write transaction", async () => {
  const { open, connect } = setUp();
  connect().exec('CREATE TABLE orders (id); BEGIN; INSERT INTO orders VALUES (1)');
  const orders = open().sequence('s');
  expect(await failureOf(orders.next())).toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringContaining('separate file'),
  });
  expect(orders.stats().failures).toBe(1);
});

it('notices that its file was deleted', async () => {
  const { open, path } = setUp();
  const orders = open().sequence('s', fixedFrames(10));
  await orders.take(10);
  for (const suffix of ['', '-wal', '-shm']) rmSync(path + suffix);
  expect((await failureOf(orders.next())).code).toBe('REWOUND');
});

it('makes no file for a look, and says so when the folder is missing', async () => {
  const { open, path } = setUp();
  expect([await open().list(), await open().describe('s'), existsSync(path)]).toEqual([[], undefined, false]);
  await expect(
    allocator({ url: `sqlite:${path}/deeper/ids.db` })
      .sequence('s')
      .next(),
  ).rejects.toThrow(/folder exists/);
});

it('refuses a database in memory, unless it is allowed', async () => {
  expect((await failureOf(allocator({ url: 'sqlite::memory:' }).sequence('s').next())).code).toBe('UNSAFE_DATABASE');
  const ids = allocator({ url: 'sqlite::memory:', allowUnsafeDatabase: true });
  expect(await Promise.all([ids.sequence('a').next(), ids.sequence('b').next()])).toEqual([1, 1]);
});

it("never holds a lock while the application's synchronous transactions run on the same file", async () => {
  const { open, connect } = setUp();
  const database = connect();
  database.pragma('journal_mode = WAL');
  database.exec('CREATE TABLE orders (id INTEGER PRIMARY KEY)');
  // It reads before it writes and waits for no lock, so any commit of ours in between would fail it.
  const save = database.transaction((id) => {
    database.prepare('SELECT count(*) FROM orders').get();
    database.prepare('INSERT INTO orders VALUES (?)').run(id);
  });
  const orders = open().sequence('s', fixedFrames(2));
  for (let count = 0; count < 300; count++) save(await orders.next());
  expect(database.prepare('SELECT count(*) FROM orders').pluck().get()).toBe(300);
});

it('carries on when its helper process is killed, and leaves none behind', async () => {
  const source = `const { execFileSync } = await import('node:child_process');
    const helpers = () => execFileSync('pgrep', ['-P', String(process.pid)], { encoding: 'utf8' }).trim();
    const orders = idframe.createAllocator(data).sequence('s');
    const before = await orders.lease(10);
    process.kill(Number(helpers()), 'SIGKILL');
    console.log(JSON.stringify([before, await orders.lease(10), helpers()]));
    process.kill(process.pid, 'SIGKILL');`;
  const { stdout } = await launchScript(source, { url: `sqlite:${setUp().path}` }).finished;
  const [before, after, helper] = JSON.parse(stdout);
  expect([before.last, after.first]).toEqual([10, 11]);
  await eventually(() => !/^[^Z]/.test(spawnSync('ps', ['-o', 'stat=', '-p', helper], { encoding: 'utf8' }).stdout));
});

it('refuses, with a cure that works, where it may start no process', async () => {
  const { path } = setUp();
  const source = `const { createAllocator, sqliteStore } = await import('./dist/index.js');
    const first = (inProcess) => createAllocator({ store: sqliteStore({ path: process.argv[1], inProcess }) }).sequence('s').next();
    console.log(await first(false).catch((error) => error.message), await first(true));`;
  const permission = process.allowedNodeEnvironmentFlags.has('--permission')
    ? '--permission'
    : '--experimental-permission';
  const flags = [permission, '--allow-fs-read=*', '--allow-fs-write=*', '--allow-addons', '--input-type=module'];
  expect(await succeed(process.execPath, [...flags, '-e', source, path], { cwd: ROOT })).toMatch(
    /inProcess: true.* 1\n$/,
  );
});
