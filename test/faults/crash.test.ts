import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { DIALECTS, scriptsFor } from '../../src/stores/dialects.js';
import { allocator } from '../support/databases.js';
import { duplicatesIn, failureOf, fixedFrames, manyAsOne } from '../support/ids.js';
import { MariadbServer, mariadbProgram } from '../support/mariadb-server.js';
import { PostgresServer, postgresHome } from '../support/postgres-server.js';
import { idframeJson } from '../support/programs.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { plainPostgresAllocator } from './unguarded.js';

/** Draws, crashes the server, and draws again as a fresh process, which remembers nothing. */
async function duplicatesAcrossCrash(server, settings, openSequence) {
  const issued = [];
  const before = await openSequence();
  for (let frame = 0; frame < 20; frame++) issued.push(...(await before.take(10)));
  await server.crash();
  await server.start(settings);
  issued.push(...(await (await openSequence()).take(200)));
  return duplicatesIn(issued);
}

const batched = (url) => () => manyAsOne(allocator({ url }));

const shipped =
  (url, options = {}) =>
  () =>
    allocator({ url, ...options }).sequence('s', fixedFrames(10));

suiteNeedingProgram('postgres', postgresHome, 'PostgreSQL under synchronous_commit = off', () => {
  const LAZY = { synchronous_commit: 'off', wal_writer_delay: '10s', bgwriter_delay: '10s' };
  let server;
  beforeAll(async () => {
    server = await PostgresServer.create(LAZY);
    const { table, routine } = scriptsFor(DIALECTS.postgres);
    await server.query(`${table} ${routine}`);
    await server.query("INSERT INTO idframe_sequences VALUES ('s', 1)");
    await server.query('CHECKPOINT');
  });
  afterAll(() => server?.destroy());

  // A time limit this short takes the unprepared way, as a pooler does.
  it.each([{}, { timeoutMs: 4000 }, { procedure: true }])('loses no frame in a crash, with %o', async (options) => {
    expect(await duplicatesAcrossCrash(server, LAZY, shipped(server.url, options))).toBe(0);
  });

  it('loses no frame of a batch', async () => {
    expect(await duplicatesAcrossCrash(server, LAZY, batched(server.url))).toBe(0);
  });

  it('control: a plain UPDATE does', async () => {
    expect(await duplicatesAcrossCrash(server, LAZY, () => plainPostgresAllocator(server.url))).toBeGreaterThan(0);
  });

  it('refuses an unlogged table; and, as the control, repeats IDs on one when it is allowed', async () => {
    await server.query('CREATE UNLOGGED TABLE fast (LIKE idframe_sequences INCLUDING ALL); CHECKPOINT');
    expect(await failureOf(shipped(server.url, { table: 'fast' })().next())).toMatchObject({
      code: 'UNSAFE_DATABASE',
      message: expect.stringMatching(/unlogged.*SET LOGGED.*allowUnsafeDatabase/),
    });
    expect(
      await duplicatesAcrossCrash(server, LAZY, shipped(server.url, { table: 'fast', allowUnsafeDatabase: true })),
    ).toBe(200);
  });

  it('refuses a server that comes back with fsync = off, and doctor says why', async () => {
    const sequence = shipped(server.url)();
    await sequence.take(10);
    await server.stop();
    await server.start({ fsync: 'off' });
    expect(await failureOf(sequence.next())).toMatchObject({
      code: 'UNSAFE_DATABASE',
      message: expect.stringContaining('fsync = on'),
    });
    const { status, findings } = await idframeJson(['doctor', '--url', server.url]);
    expect([status, findings.filter(({ level }) => level === 'danger')]).toMatchObject([
      1,
      [{ message: 'fsync is off.' }],
    ]);
  });
});

suiteNeedingProgram('mysql', mariadbProgram, 'MariaDB killed', () => {
  async function start(flags) {
    const server = await MariadbServer.create();
    onTestFinished(() => server.destroy());
    await allocator({ url: server.url }).create('s');
    await server.crash();
    await server.start(flags);
    return server;
  }

  it('loses no frame', async () => {
    const server = await start([]);
    expect(await duplicatesAcrossCrash(server, [], shipped(server.url))).toBe(0);
    expect(await duplicatesAcrossCrash(server, [], batched(server.url))).toBe(0);
  });

  it('control: with lazy flushing allowed it does', async () => {
    const lazy = ['--innodb-flush-log-at-trx-commit=0', '--innodb-flush-log-at-timeout=600'];
    const server = await start(lazy);
    expect(
      await duplicatesAcrossCrash(server, lazy, shipped(server.url, { allowUnsafeDatabase: true })),
    ).toBeGreaterThan(0);
  });

  it('is refused with a binary log that is not synced', async () => {
    const server = await start(['--log-bin', '--server-id=1', '--sync-binlog=0']);
    await expect(shipped(server.url)().next()).rejects.toThrow(/sync_binlog is 0/);
  });
});
