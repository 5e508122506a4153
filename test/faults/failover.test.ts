import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { allocator, tempFolder, withCredentials } from '../support/databases.js';
import { duplicatesIn, failureOf, fixedFrames, manyAsOne } from '../support/ids.js';
import { PostgresServer, postgresHome } from '../support/postgres-server.js';
import { idframeJson } from '../support/programs.js';
import { proxied } from '../support/proxied.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { eventually } from '../support/system.js';
import { plainPostgresAllocator } from './unguarded.js';

const SYNCHRONOUS = { synchronous_standby_names: 'standby', synchronous_commit: 'local' };

/** A primary, and a standby that follows it through a proxy. */
async function cluster(settings = {}) {
  const primary = await PostgresServer.create();
  onTestFinished(() => primary.destroy());
  await allocator({ url: primary.url }).create('s');
  await primary.stop();
  const { proxy: link } = await proxied(primary.url);
  const standby = await primary.cloneAsStandby(link.port);
  onTestFinished(() => standby.destroy());
  await primary.start(settings);
  await standby.start({ wal_retrieve_retry_interval: '100ms' });
  await eventually(
    async () =>
      (await primary.query("SELECT 1 FROM pg_stat_replication WHERE state = 'streaming' AND replay_lsn IS NOT NULL"))
        .length,
  );
  const open = (options = {}) =>
    allocator({ url: primary.url, timeoutMs: 3000, ...options }).sequence('s', fixedFrames(10));

  async function failOver() {
    await primary.crash();
    link.cut();
    await standby.query('SELECT pg_promote()');
  }

  /** Draws with the standby following and then stalled, fails over, and draws as a fresh process. */
  async function duplicatesAcrossFailover(sequence, whileStalled = async () => {}, reopen = open) {
    const issued = await sequence.take(10);
    link.silence();
    const [stalled] = await Promise.all([sequence.take(10).catch((error) => error), whileStalled()]);
    await failOver();
    issued.push(...(Array.isArray(stalled) ? stalled : []), ...(await reopen({ url: standby.url }).take(100)));
    return { duplicates: duplicatesIn(issued), refusal: stalled.message };
  }

  const cancelWait = () =>
    eventually(
      async () =>
        (await primary.query("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'"))
          .length,
    );
  return { primary, standby, link, open, failOver, duplicatesAcrossFailover, cancelWait };
}

suiteNeedingProgram('postgres', postgresHome, 'failover', () => {
  it('to a synchronous standby repeats nothing, even when the wait for it is cancelled', async () => {
    const { open, duplicatesAcrossFailover, cancelWait } = await cluster(SYNCHRONOUS);
    const errors = [];
    const sequence = open({ timeoutMs: 5000, onError: (error) => errors.push(error.message) });
    expect((await duplicatesAcrossFailover(sequence, cancelWait)).duplicates).toBe(0);
    expect(errors).toContainEqual(expect.stringContaining('committed with a warning'));
  });

  it('control: a plain allocator does not wait for that standby, and repeats', async () => {
    const { primary, duplicatesAcrossFailover } = await cluster(SYNCHRONOUS);
    expect(
      (await duplicatesAcrossFailover(await plainPostgresAllocator(primary.url))).duplicates,
    ).toBeGreaterThanOrEqual(10);
  });

  it('control: a plain allocator that does wait believes a cancelled wait, and repeats', async () => {
    const { primary, duplicatesAcrossFailover, cancelWait } = await cluster({
      ...SYNCHRONOUS,
      synchronous_commit: 'on',
    });
    expect((await duplicatesAcrossFailover(await plainPostgresAllocator(primary.url), cancelWait)).duplicates).toBe(10);
  });

  it('to an asynchronous standby repeats nothing with waitForReplicas', async () => {
    const { open, duplicatesAcrossFailover } = await cluster();
    expect(await duplicatesAcrossFailover(open({ waitForReplicas: 1 }))).toEqual({
      duplicates: 0,
      refusal: expect.stringContaining('only 0 standby(s) flushed'),
    });
  });

  it.each([
    ['a synchronous standby', SYNCHRONOUS, {}],
    ['waitForReplicas', {}, { waitForReplicas: 1 }],
  ])('repeats no frame of a batch, with %s', async (_, settings, options) => {
    const { primary, duplicatesAcrossFailover, cancelWait } = await cluster(settings);
    const openMany = (more) => manyAsOne(allocator({ timeoutMs: 3000, ...more }));
    const whileStalled = settings === SYNCHRONOUS ? cancelWait : undefined;
    const { duplicates, refusal } = await duplicatesAcrossFailover(
      openMany({ url: primary.url, ...options }),
      whileStalled,
      openMany,
    );
    expect([duplicates, refusal]).toEqual([0, expect.stringContaining('got no IDs')]);
  });

  it('to a standby that lags repeats nothing with a witness, in running and fresh processes', async () => {
    const { primary, standby, link, open, failOver } = await cluster();
    const { proxy: address, url } = await proxied(primary.url);
    const options = { witness: `sqlite:${join(tempFolder(), 'witness.db')}`, timeoutMs: 10_000 };
    const running = open({ url, ...options });
    link.silence();
    const issued = await running.take(100);
    await failOver();
    address.targetPort = standby.port;
    const fresh = open({ url: standby.url, ...options });
    issued.push(...(await fresh.take(10)), ...(await running.take(10)));
    expect([duplicatesIn(issued), fresh.stats().repairs]).toEqual([0, 1]);
  });

  it('control: with neither, a fresh process repeats, and only one that was running refuses', async () => {
    const { primary, standby, link, open, failOver } = await cluster();
    const { proxy: address, url } = await proxied(primary.url);
    const running = open({ url, timeoutMs: 10_000 });
    link.silence();
    const issued = await running.take(100);
    await failOver();
    address.targetPort = standby.port;
    expect(duplicatesIn([...issued, ...(await open({ url: standby.url }).take(10))])).toBe(10);
    expect((await failureOf(running.next())).code).toBe('REWOUND');
  });

  it('hides the wait for a standby behind prefetch', async () => {
    const { primary, link } = await cluster();
    link.delayMs = 20;
    const sequence = allocator({ url: primary.url, waitForReplicas: 1 }).sequence('s', { frameSize: 200 });
    for (let drawn = 0; drawn < 500; drawn++) await sleep(10, await sequence.next());
    expect(sequence.stats().waits).toBe(1);
    expect(sequence.stats().reservations).toBeGreaterThan(2);
  });

  it('names missing rights, missing standbys and a standby that is taken for the primary', async () => {
    const { primary, standby, open } = await cluster();
    await primary.query("CREATE USER app PASSWORD 'pw'; GRANT SELECT, UPDATE ON idframe_sequences TO app");
    const url = withCredentials(primary.url, 'app', 'pw');
    const refusal = (options) => failureOf(open(options).next());
    expect(await refusal({ url, waitForReplicas: 1 })).toMatchObject({
      code: 'UNAUTHORIZED',
      message: expect.stringContaining('pg_read_all_stats'),
    });
    expect(await refusal({ waitForReplicas: 2 })).toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringContaining('is 2, but 1 standby'),
    });
    expect((await refusal({ url: standby.url })).message).toMatch(/read-only.*primary/);
    await expect(allocator({ url: primary.url, waitForReplicas: 2 }).check()).rejects.toThrow(/is 2, but 1/);
    await primary.query('GRANT pg_read_all_stats TO app');
    expect(await open({ url, waitForReplicas: 1 }).next()).toBe(1);

    const replication = async (...flags) =>
      (await idframeJson(['doctor', '--url', primary.url, ...flags])).findings.find(
        ({ check }) => check === 'replication',
      ).level;
    expect([
      await replication(),
      await replication('--wait-for-replicas', '1'),
      await replication('--wait-for-replicas', '2'),
    ]).toEqual(['warning', 'ok', 'danger']);
  });
});
