import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { mysql } from '../../src/stores/mysql/dialect.js';
import { allocator, sandboxAt } from '../support/databases.js';
import { drawInTurn, duplicatesIn, failureOf, fixedFrames, range } from '../support/ids.js';
import { MariadbServer, mariadbProgram } from '../support/mariadb-server.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { eventually, serverFolder } from '../support/system.js';

suiteNeedingProgram('mysql', mariadbProgram, 'MariaDB with careless settings', () => {
  let server;
  let errorLog;
  beforeAll(async () => {
    errorLog = join(serverFolder('log'), 'errors.log');
    server = await MariadbServer.create([
      '--sql-mode=NO_BACKSLASH_ESCAPES,ANSI_QUOTES',
      '--completion-type=CHAIN',
      `--log-error=${errorLog}`,
    ]);
  });
  afterAll(() => server?.destroy().then(() => rmSync(join(errorLog, '..'), { recursive: true })));

  async function setGlobal(name, value, usual) {
    await server.query(`SET GLOBAL ${name} = ${value}`);
    onTestFinished(() => server.query(`SET GLOBAL ${name} = ${usual}`));
  }

  it('commits although autocommit is off, and keeps backslashes as text', async () => {
    const db = await sandboxAt(server.url);
    await setGlobal('autocommit', 0, 1);
    const name = "a\\'b";
    expect([await db.open().sequence(name).next(), await db.open().sequence(name).next()]).toEqual([1, 51]);
  });

  it('is not misled by a trigger that writes an auto-increment table', async () => {
    const db = await sandboxAt(server.url);
    const audit = db.newTable();
    await db.open().create('s', { start: 1000 });
    await db.sql(`CREATE TABLE ${audit} (id INT AUTO_INCREMENT PRIMARY KEY)`);
    await db.sql(`CREATE TRIGGER ${audit} AFTER UPDATE ON ${db.table} FOR EACH ROW INSERT INTO ${audit} VALUES ()`);
    expect(await drawInTurn(db.open().sequence('s', fixedFrames(2)), 5)).toEqual(range(1000, 1004));
  });

  it('ends with EXHAUSTED where a lax sql_mode would clamp an INT counter', async () => {
    const db = await sandboxAt(server.url);
    await db.open().create('s', { start: 2 ** 31 - 71 });
    await db.sql(`ALTER TABLE ${db.table} MODIFY next_value INT NOT NULL`);
    const orders = db.open().sequence('s');
    expect(await drawInTurn(orders, 70)).toEqual(range(2 ** 31 - 71, 2 ** 31 - 2));
    expect((await failureOf(orders.next())).code).toBe('EXHAUSTED');
  });

  it('takes no frame from a read-only server, although the account could', async () => {
    const db = await sandboxAt(server.url);
    const connected = db.open({ timeoutMs: 2000 }).sequence('s', fixedFrames(1));
    await connected.next();
    await setGlobal('read_only', 1, 0);
    for (const sequence of [connected, db.open({ timeoutMs: 2000 }).sequence('s')]) {
      expect((await failureOf(sequence.next())).message).toMatch(/read-only/);
    }
  });

  it.each([0, 2])('refuses innodb_flush_log_at_trx_commit = %i', async (value) => {
    const db = await sandboxAt(server.url);
    await setGlobal('innodb_flush_log_at_trx_commit', value, 1);
    expect(await failureOf(db.open().sequence('s').next())).toMatchObject({
      code: 'UNSAFE_DATABASE',
      message: expect.stringMatching(/innodb_flush_log_at_trx_commit.*Set it to 1.*allowUnsafeDatabase/),
    });
  });

  it.each(['MyISAM', 'MEMORY', 'Aria'])(
    'refuses a table on %s, and issues nothing twice if it is allowed',
    async (engine) => {
      const db = await sandboxAt(server.url);
      await db.open().create('s');
      await db.sql(`ALTER TABLE ${db.table} ENGINE = ${engine}`);
      expect(await failureOf(db.open().sequence('s').next())).toMatchObject({
        code: 'UNSAFE_DATABASE',
        message: expect.stringContaining(engine),
      });
      const draw = () => drawInTurn(db.open({ allowUnsafeDatabase: true }).sequence('s', fixedFrames(1)), 100);
      expect(duplicatesIn((await Promise.all([draw(), draw(), draw()])).flat())).toBe(0);
    },
  );

  it("refuses a server that is read-only as Aurora's readers are", async () => {
    await server.query('SHUTDOWN');
    await eventually(() => readFileSync(errorLog, 'utf8').includes('Shutdown complete'));
    await server.start(['--innodb-read-only']);
    await expect(allocator({ url: server.url }).check()).rejects.toThrow(/is read-only/);
  });
});

// These servers cannot run here, so their catalog's answers are given.
it.each([
  ['NDB', { innodb_flush_log_at_trx_commit: '1' }, 'ndbcluster', [/ndbcluster, which acknowledges a commit before/]],
  ['Galera', { innodb_flush_log_at_trx_commit: '1', wsrep_on: 'ON' }, 'InnoDB', [/Galera/]],
  ['TiDB', { version: '8.0.11-TiDB-v8.5.0', log_bin: 'ON', sync_binlog: '0' }, 'InnoDB', []],
])('judges the durability of %s', async (_, variables, engine, dangers) => {
  const select = async (query) =>
    query.render(String).startsWith('SHOW') ? Object.entries(variables) : [[engine, 'YES']];
  const findings = await mysql.durability(select, { name: 'ids', quoted: '`ids`' });
  expect(findings.filter(({ level }) => level !== 'ok').map(({ message }) => message)).toEqual(
    dangers.map((danger) => expect.stringMatching(danger)),
  );
});
