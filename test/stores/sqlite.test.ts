import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { expect, it, onTestFinished } from 'vitest';
import { Attempts } from '../../src/allocator/attempts.js';
import { SqliteSession } from '../../src/stores/sqlite/session.js';
import { allocator, tempFolder } from '../support/databases.js';
import { failureOf, fixedFrames } from '../support/ids.js';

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
  const { open, connect } = setUp();
  await open().create('s');
  const database = connect();
  expect([database.pragma('journal_mode', { simple: true }), database.pragma('synchronous', { simple: true })]).toEqual(
    ['wal', 1],
  );
  await new Attempts(1000).run('write', (attempt) => new SqliteSession(database).define('CREATE TABLE t (a)', attempt));
  expect(database.pragma('synchronous', { simple: true })).toBeGreaterThanOrEqual(2);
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
