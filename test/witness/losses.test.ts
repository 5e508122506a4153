import { copyFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { allocator, onEach, tempFolder } from '../support/databases.js';
import { duplicatesIn, fixedFrames, range } from '../support/ids.js';
import { MariadbServer, mariadbProgram } from '../support/mariadb-server.js';
import { debianPostgres, PostgresServer } from '../support/postgres-server.js';
import { launchScript, succeed } from '../support/programs.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { eventually, PASSWORD } from '../support/system.js';

const witnessFile = () => `sqlite:${join(tempFolder(), 'witness.db')}`;

/** One sequence with a witness and, as the control, one without. Resolves to the repeats of each after a loss. */
async function repeatsAfter(options, { backUp, lose }) {
  const witness = witnessFile();
  const issued = { witnessed: [], control: [] };
  async function drawAsFreshProcess(where) {
    for (const name of Object.keys(issued)) {
      await using ids = allocator({ ...where, witness: name === 'witnessed' ? witness : undefined });
      issued[name].push(...(await ids.sequence(name, fixedFrames(10)).take(100)));
    }
  }
  await drawAsFreshProcess(options);
  await backUp();
  await drawAsFreshProcess(options);
  await drawAsFreshProcess({ ...options, ...(await lose()) });
  return { witnessed: duplicatesIn(issued.witnessed), control: duplicatesIn(issued.control) };
}

const ONLY_THE_CONTROL = { witnessed: 0, control: 100 };

it('a SQLite file that is replaced by its backup repeats nothing', async () => {
  const path = join(tempFolder(), 'ids.db');
  const lose = () => {
    for (const suffix of ['-wal', '-shm']) rmSync(path + suffix, { force: true });
    renameSync(`${path}.bak`, path);
  };
  const backUp = () => copyFileSync(path, `${path}.bak`);
  expect(await repeatsAfter({ url: `sqlite:${path}` }, { backUp, lose })).toEqual(ONLY_THE_CONTROL);
});

// pg_dump refuses a server newer than itself, so this one comes from the same installation.
suiteNeedingProgram('pg_dump', debianPostgres(), 'pg_dump and restore', () => {
  it('repeats nothing', async () => {
    const home = debianPostgres();
    const server = await PostgresServer.create({}, home);
    onTestFinished(() => server.destroy());
    let dump = '';
    const backUp = async () => {
      dump = await succeed(join(home, 'bin/pg_dump'), ['--clean', server.url]);
    };
    const lose = async () =>
      void (await succeed(join(home, 'bin/psql'), ['-X', '-v', 'ON_ERROR_STOP=1', server.url], { input: dump }));
    expect(await repeatsAfter({ url: server.url }, { backUp, lose })).toEqual(ONLY_THE_CONTROL);
  });
});

suiteNeedingProgram('mysql', mariadbProgram, 'a failover to a MariaDB replica that lags', () => {
  it('repeats nothing', async () => {
    const [primary, replica] = await Promise.all([
      MariadbServer.create(['--log-bin', '--sync-binlog=1', '--server-id=1']),
      MariadbServer.create(['--server-id=2', '--read-only']),
    ]);
    onTestFinished(() => Promise.all([primary.destroy(), replica.destroy()]));
    await replica.query(
      `CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = ${primary.port}, MASTER_USER = 'admin', MASTER_PASSWORD = '${PASSWORD}'`,
    );
    await replica.query('START SLAVE');
    async function backUp() {
      await eventually(
        async () => (await replica.query('SELECT 1 FROM idframe_sequences WHERE next_value = 101')).length === 2,
      );
      await replica.query('STOP SLAVE');
    }
    async function lose() {
      await primary.crash();
      await replica.query('SET GLOBAL read_only = 0');
      return { url: replica.url };
    }
    expect(await repeatsAfter({ url: primary.url }, { backUp, lose })).toEqual(ONLY_THE_CONTROL);
  });
});

onEach(['postgres'], 'six processes, while the counter is set back every 150 ms,', (sandbox) => {
  it.each([
    ['repeat nothing with a witness', true],
    ['control: repeat without one', false],
  ])('%s', async (_, hasWitness) => {
    const db = await sandbox();
    await db.open().create('s');
    const witness = hasWitness ? { witness: db.url, witnessTable: db.newTable() } : {};
    // A process that is refused starts afresh, as under a supervisor.
    const source = `const sequence = idframe.createAllocator(data).sequence('s', { frameSize: 10, maxFrameSize: 10 });
      for (let i = 0; i < 1e6; i++) await sequence.next().then(console.log, () => sequence.reset());`;
    const clients = range(1, 6).map(() => launchScript(source, { url: db.url, table: db.table, ...witness }));
    await eventually(() => clients.every(({ output }) => output.stdout), 60_000);
    for (const _ of range(1, 20))
      await sleep(150, await db.sql(`UPDATE ${db.table} SET next_value = GREATEST(1, next_value - 305)`));
    for (const { child } of clients) child.kill('SIGKILL');
    const outputs = await Promise.all(clients.map(({ finished }) => finished));
    const issued = outputs.flatMap(({ stdout }) => stdout.split('\n').slice(0, -1));
    expect([duplicatesIn(issued) > 0, issued.length > 600]).toEqual([!hasWitness, true]);
  });
});
