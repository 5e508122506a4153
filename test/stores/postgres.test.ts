import pg from 'pg';
import { expect, it, onTestFinished, vi } from 'vitest';
import { postgresStore } from '../../src/index.js';
import { allocator, onEach, uniqueName } from '../support/databases.js';
import { drawInTurn, duplicatesIn, failureOf, fixedFrames, range } from '../support/ids.js';
import { proxied } from '../support/proxied.js';
import { eventually } from '../support/system.js';

onEach(['postgres', 'pgbouncer'], 'PostgreSQL traps', (sandbox, database) => {
  it('stays exact when the application has BIGINT parsed as a float', async () => {
    const original = pg.types.getTypeParser(20);
    pg.types.setTypeParser(20, Number);
    onTestFinished(() => pg.types.setTypeParser(20, original));
    const start = 2n ** 60n + 1n;
    expect(await (await sandbox()).open().sequence('s', { start, type: 'bigint' }).next()).toBe(start);
  });

  it('prepares its reservations only where no pooler is between', async () => {
    const db = await sandbox();
    const { proxy, url } = await proxied(db.url);
    const sequence = db.open({ url }).sequence('s');
    await sequence.lease(5);
    const sawText = vi.fn();
    proxy.loseAnswerTo(/UPDATE/, 'cut').then(sawText);
    await sequence.lease(5);
    expect(sawText.mock.calls.length).toBe(database === 'pgbouncer' ? 1 : 0);
  });

  it('uses no frame whose commit fails after the row was returned', async () => {
    const db = await sandbox();
    await db.open().create('s');
    await db.sql(`CREATE FUNCTION ${db.table}_veto() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''vetoed''; END';
      CREATE CONSTRAINT TRIGGER veto AFTER UPDATE ON ${db.table} INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION ${db.table}_veto()`);
    await expect(db.open().sequence('s').next()).rejects.toThrow(/vetoed/);
    await db.sql(`DROP FUNCTION ${db.table}_veto CASCADE`);
  });

  it('leaves no setting and no prepared statement on a connection that others use', async () => {
    const db = await sandbox();
    await drawInTurn(db.open().sequence('s', fixedFrames(1)), 60);
    const probe =
      "SELECT current_setting('lock_timeout') AS wait, (SELECT count(*)::int FROM pg_prepared_statements) AS prepared";
    for (const _ of range(1, 60)) expect((await db.sql(probe)).rows).toEqual([{ wait: '0', prepared: 0 }]);
  });

  it('drops a frame that was committed with a warning', async () => {
    const db = await sandbox();
    await db.open().create('s');
    await db.sql(`CREATE FUNCTION ${db.table}_warn() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN IF OLD.next_value = 1 THEN RAISE WARNING ''hm''; END IF; RAISE NOTICE ''fine''; RETURN NEW; END';
      CREATE TRIGGER warn BEFORE UPDATE ON ${db.table} FOR EACH ROW EXECUTE FUNCTION ${db.table}_warn()`);
    expect(await db.open().sequence('s').next()).toBe(51);
    await db.sql(`DROP FUNCTION ${db.table}_warn CASCADE`);
  });

  it('leaves no backend waiting behind a table lock', async () => {
    const db = await sandbox();
    await db.open().create('s');
    const orders = db.open({ timeoutMs: 4000 }).sequence('s', fixedFrames(1));
    await orders.next();
    const holder = await db.knex.transaction();
    await holder.raw(`LOCK TABLE ${db.table}`);
    expect((await failureOf(orders.next())).message).toMatch(/locked by another transaction/);
    const waiting = `SELECT 1 FROM pg_locks WHERE NOT granted AND relation = '${db.table}'::regclass`;
    await eventually(async () => (await db.sql(waiting)).rowCount === 0, 5000);
    await holder.rollback();
  });

  it('finds its table by a schema in the name or in the URL', async () => {
    const db = await sandbox();
    const schema = uniqueName('app');
    await expect(
      db
        .open({ table: `${schema}.ids` })
        .sequence('s')
        .next(),
    ).rejects.toThrow(/no such database or schema/);
    await db.sql(`CREATE SCHEMA ${schema}`);
    const ways = [
      { table: `${schema}.ids` },
      { url: `${db.url}?schema=${schema}`, table: 'ids' },
      { url: `jdbc:${db.url}?currentSchema=${schema.toUpperCase()}`, table: 'ids' },
    ];
    const firsts = [];
    for (const way of ways) firsts.push(await db.open(way).sequence('s').next());
    expect(firsts).toEqual([1, 51, 101]);
    await db.sql(`DROP SCHEMA ${schema} CASCADE`);
  });
});

onEach(['postgres'], 'PostgreSQL connections', (sandbox) => {
  it('survives the end of an idle connection, and asks anew for credentials', async () => {
    const db = await sandbox();
    let asked = 0;
    const connection = async () => ({ connectionString: db.url, application_name: `${db.table}${++asked}` });
    const orders = allocator({ store: postgresStore({ connection, table: db.table }) }).sequence('s', fixedFrames(1));
    await orders.next();
    const ended = await db.sql(
      `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = '${db.table}${asked}'`,
    );
    const askedBefore = asked;
    expect([ended.rowCount, await orders.next(), asked]).toEqual([1, 2, askedBefore + 1]);
  });

  it('queues on the row even where transactions are serializable by default', async () => {
    const db = await sandbox();
    const url = `${db.url}?options=${encodeURIComponent('-c default_transaction_isolation=serializable')}`;
    await db.open().create('s');
    const sequences = range(1, 4).map(() => db.open({ url }).sequence('s', fixedFrames(1)));
    expect(duplicatesIn((await Promise.all(sequences.map((sequence) => drawInTurn(sequence, 100)))).flat())).toBe(0);
    expect(sequences.map((sequence) => sequence.stats().failures)).toEqual([0, 0, 0, 0]);
  });

  it('holds at most eight connections for many sequences', async () => {
    const db = await sandbox();
    const ids = db.open({ url: `${db.url}?application_name=${db.table}` });
    await ids.create('first');
    // Advances travel one by one, and so use every connection that they may.
    await Promise.all(range(1, 300).map((index) => ids.sequence(`s${index}`).advanceTo(1)));
    expect(await Promise.all(range(1, 300).map((index) => ids.sequence(`s${index}`).next()))).toEqual(
      Array(300).fill(1),
    );
    await eventually(
      async () =>
        (await db.sql(`SELECT 1 FROM pg_stat_activity WHERE application_name = '${db.table}'`)).rowCount === 8,
      5000,
    );
  });
});
