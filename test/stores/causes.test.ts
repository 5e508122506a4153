import pg from 'pg';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { allocator, onEach, sandboxAt } from '../support/databases.js';
import { accountWith } from '../support/dba.js';
import { failureOf, range } from '../support/ids.js';
import { pgbouncerProgram, startPgbouncer } from '../support/pgbouncer.js';
import { PostgresServer, postgresHome } from '../support/postgres-server.js';
import { idframeJson } from '../support/programs.js';
import { suiteNeedingProgram } from '../support/requirements.js';

onEach(['postgres'], 'the true cause', (sandbox) => {
  suiteNeedingProgram('pgbouncer', pgbouncerProgram, 'behind a pooler whose connections are all taken', () => {
    it('names the pooler, and both of its cures work', async () => {
      const db = await sandbox();
      const pooler = await startPgbouncer(db.url, 4);
      onTestFinished(() => pooler.destroy());
      const connected = db.open({ url: pooler.url, timeoutMs: 3000 });
      await connected.create('s');
      for (const _ of range(1, 4)) {
        const client = new pg.Client(pooler.url).on('error', () => {});
        onTestFinished(() => client.end());
        await client.connect();
        await client.query('BEGIN');
      }
      const fresh = db.open({ url: pooler.url, timeoutMs: 3000 });
      const errors = await Promise.all([connected, fresh].map((ids) => failureOf(ids.sequence('s').next())));
      for (const { message } of errors) {
        expect(message).toMatch(/PgBouncer.*pool of its own.*direct address/);
        expect(message).not.toContain('lock');
      }
      const twice = pooler.url.replace(/@([^/]+)/, '@$1,$1');
      const { message } = await failureOf(db.open({ url: twice, timeoutMs: 3000 }).sequence('s').next());
      expect(message).toMatch(/PgBouncer.*pool of its own/);
      const ownPool = Object.assign(new URL(pooler.url), { pathname: '/own' }).href;
      expect([await db.open({ url: ownPool }).sequence('s').next(), await db.open().sequence('s').next()]).toEqual([
        1, 51,
      ]);
    });

    it('names max_client_conn, which a pool of its own would not cure', async () => {
      const db = await sandbox();
      const pooler = await startPgbouncer(db.url, 4, 2);
      onTestFinished(() => pooler.destroy());
      for (const _ of range(1, 2)) {
        const client = new pg.Client(pooler.url).on('error', () => {});
        onTestFinished(() => client.end());
        await client.connect();
      }
      const { message } = await failureOf(db.open({ url: pooler.url }).check());
      expect(message).toMatch(/takes no more clients.*Raise its max_client_conn/);
    });
  });

  it('names row-level security, and its cure works', async () => {
    const db = await sandbox();
    const orders = db.newTable();
    await db.open().create('s');
    const url = await accountWith(db);
    const user = new URL(url).username;
    onTestFinished(() => db.sql(`DROP OWNED BY ${user}`));
    await db.sql(`CREATE TABLE ${orders} (id bigint); INSERT INTO ${orders} VALUES (700);
      ALTER TABLE ${orders} ENABLE ROW LEVEL SECURITY; GRANT ALL ON ${orders}, ${db.table} TO ${user}`);
    const sync = () => idframeJson(['sync', 's', '--from', `${orders}.id`, '--url', url, '--table', db.table]);
    await expect(db.open({ url }).keyColumn(`${orders}.id`)).rejects.toThrow(/hides rows.*BYPASSRLS.*owner/);
    await db.sql(`ALTER USER ${user} BYPASSRLS`);
    expect([(await sync()).status, (await db.counter('s')) > 700n]).toEqual([0, true]);
  });

  it("gives up at once on a trigger's own error code", async () => {
    const db = await sandbox();
    await db.open().create('s');
    await db.sql(`CREATE FUNCTION ${db.table}_no() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE SQLSTATE ''U0001''; END';
      CREATE TRIGGER no BEFORE UPDATE ON ${db.table} FOR EACH ROW EXECUTE FUNCTION ${db.table}_no()`);
    onTestFinished(() => db.sql(`DROP FUNCTION ${db.table}_no CASCADE`));
    expect(await failureOf(db.open().sequence('s').next())).toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(/U0001.*triggers/),
    });
  });
});

suiteNeedingProgram('postgres', postgresHome, 'fsync = off', () => {
  let server;
  beforeAll(async () => {
    server = await PostgresServer.create({ fsync: 'off', full_page_writes: 'off' });
  });
  afterAll(() => server?.destroy());

  async function levels() {
    const findings = await allocator({ url: server.url }).inspect();
    return findings.filter(({ check }) => check === 'durability').map(({ level }) => level);
  }

  it.each([
    [
      'Neon',
      "ALTER DATABASE postgres SET neon.timeline_id = 'f00d'",
      "ALTER DATABASE postgres SET neon.timeline_id = ''",
    ],
    [
      'Aurora',
      "CREATE FUNCTION pg_catalog.aurora_version() RETURNS text LANGUAGE sql AS 'SELECT ''17.4.1'''",
      'ALTER FUNCTION pg_catalog.aurora_version SET SCHEMA public',
    ],
  ])("is accepted only on a server with %s's mark", async (_, mark, unmark) => {
    const db = await sandboxAt(server.url);
    await server.query(mark);
    expect([await db.open().sequence('s').next(), await levels()]).toEqual([1, ['ok']]);
    await server.query(unmark);
    expect((await failureOf(db.open().sequence('s').next())).code).toBe('UNSAFE_DATABASE');
    expect(await levels()).toEqual(['ok', 'danger', 'warning']);
  });
});
