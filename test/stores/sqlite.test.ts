import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import Database from 'better-sqlite3';
import { expect, it, onTestFinished } from 'vitest';
import { Clock } from '../../src/scheduling/clock.js';
import { Dispatcher } from '../../src/scheduling/dispatcher.js';
import { raw } from '../../src/stores/sql/fragment.js';
import { runsAsNode } from '../../src/stores/sqlite/electron.js';
import { hostFor } from '../../src/stores/sqlite/hosts.js';
import { SqliteSession } from '../../src/stores/sqlite/session.js';
import { allocator, tempFolder } from '../support/databases.js';
import { failureOf, fixedFrames } from '../support/ids.js';
import { launchScript, ROOT, succeed } from '../support/programs.js';
import { eventually } from '../support/system.js';

const FRAMEWORK = 'A.app/Contents/Frameworks/Electron Framework.framework/Electron Framework';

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
  const setting = await new Dispatcher(new Clock(1000)).call('read', (attempt) =>
    session.select(raw('PRAGMA synchronous'), attempt),
  );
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

it.each([
  ['a call', 'console.log((await orders.lease(10).catch(() => orders.lease(10))).first > 10)', 'true\n'],
  ['close()', 'await ids.close()', ''],
  ['the end of the process', '', ''],
])('does not let a helper that is stopped hold up %s beyond timeoutMs', async (_, then, output) => {
  const source = `const { execFileSync } = await import('node:child_process');
    const ids = idframe.createAllocator({ ...data, timeoutMs: 3000 });
    const orders = ids.sequence('s');
    await orders.lease(10);
    process.kill(Number(execFileSync('pgrep', ['-P', String(process.pid)], { encoding: 'utf8' })), 'SIGSTOP');
    let waitedMs = 0;
    const { wait } = Atomics;
    Atomics.wait = (...args) => (wait(...args) === 'timed-out' && (waitedMs += args[3]) ? 'timed-out' : 'ok');
    process.on('exit', () => process.stderr.write(String(waitedMs > 0 && waitedMs <= 3000)));
    ${then}`;
  const finished = await launchScript(source, { url: `sqlite:${setUp().path}` }).finished;
  expect(finished).toEqual({ status: 0, stdout: output, stderr: 'true' });
});

it('gives up on a statement that outlasts timeoutMs, and does not take that for a suspension', async () => {
  const { open, connect } = setUp();
  const ids = open({ timeoutMs: 3000 });
  await ids.create('s');
  const endless = 'WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n';
  const table = connect().prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").pluck().get();
  connect().exec(`CREATE TRIGGER slow AFTER UPDATE ON ${table} BEGIN ${endless}; END`);
  expect((await failureOf(ids.sequence('s').next())).code).toBe('UNAVAILABLE');
  expect(ids.sequence('s').stats().failures).toBeLessThanOrEqual(3);
});

it('works where it may start no process, until a second SQLite is loaded there; and then its cure works', async () => {
  const { path } = setUp();
  const copy = `${path}.sqlite3.node`;
  copyFileSync(join(ROOT, 'node_modules/better-sqlite3/build/Release/better_sqlite3.node'), copy);
  const source = `const { createAllocator, sqliteStore } = await import('./dist/index.js');
    const open = (inProcess) => createAllocator({ store: sqliteStore({ path: process.argv[1], inProcess }) }).sequence('s');
    const orders = open(false);
    console.log((await orders.lease(1)).first);
    process.dlopen({ exports: {} }, process.argv[2]);
    console.log(await orders.lease(1).catch((error) => error.message));
    console.log((await open(true).lease(1)).first);`;
  const permission = process.allowedNodeEnvironmentFlags.has('--permission')
    ? '--permission'
    : '--experimental-permission';
  // Without the right to read /proc, the libraries are listed in another way.
  for (const [readable, first] of [
    [['*'], 1],
    [[`${ROOT}*`, `${dirname(path)}/*`], 3],
  ]) {
    const rights = [...readable.map((files) => `--allow-fs-read=${files}`), '--allow-fs-write=*', '--allow-addons'];
    const output = await succeed(
      process.execPath,
      [permission, ...rights, '--input-type=module', '-e', source, path, copy],
      { cwd: ROOT },
    );
    expect(output.trim().split('\n')).toEqual([
      `${first}`,
      expect.stringMatching(/several SQLite libraries.*inProcess: true/),
      `${first + 1}`,
    ]);
  }
});

it.each([
  ['app', 'app', '0', false],
  ['app', 'app', '1', true],
  ['A.app/Contents/MacOS/A', FRAMEWORK, '0', false],
  ['A.app/Contents/Frameworks/A Helper.app/Contents/MacOS/A Helper', FRAMEWORK, '0', false],
])("reads Electron's fuse for %s", (program, binary, fuse, expected) => {
  const folder = tempFolder();
  mkdirSync(dirname(join(folder, binary)), { recursive: true });
  // Across the end of the first chunk that is read.
  const wire = `dL7pKGdnNz796PbbjQWNKmHXBZaB9tsX\x01\x08${fuse}1111111`;
  writeFileSync(join(folder, binary), `${' '.repeat(4 * 1024 * 1024 - 10)}${wire}`);
  expect(runsAsNode(join(folder, program))).toBe(expected);
});

it('does not start an Electron whose fuse is off, and works in its process', async () => {
  const folder = tempFolder();
  const [program, started] = [join(folder, 'app'), join(folder, 'started')];
  writeFileSync(program, `#!/bin/sh\ntouch ${started}\n# dL7pKGdnNz796PbbjQWNKmHXBZaB9tsX\x01\x080`, { mode: 0o755 });
  const source = `process.execPath = data.program;
    Object.defineProperty(process.versions, 'electron', { value: '33.0.0' });
    console.log(await idframe.createAllocator({ url: data.url }).sequence('s').next());`;
  const { stdout } = await launchScript(source, { program, url: `sqlite:${folder}/ids.db` }).finished;
  expect([stdout, existsSync(started)]).toEqual(['1\n', false]);
});

it('gives no request the reply to another, whose caller was stopped while it waited', async () => {
  const { path } = setUp();
  const host = await hostFor(false);
  const handle = host.call({ open: path, mayCreate: true });
  const cell = (text) => host.call({ handle, run: [[text, []]], inTransaction: false })[0][0][0];
  const slow =
    'WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000000) SELECT count(*) FROM n';
  expect(() => runInNewContext('cell(slow)', { cell, slow }, { timeout: 20 })).toThrow(/timed out/);
  expect(cell("SELECT 'mine'")).toBe('mine');
  host.call({ close: handle });
});
