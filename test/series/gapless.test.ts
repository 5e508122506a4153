import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { allScripts } from '../../src/cli/sql.js';
import { DIALECTS } from '../../src/stores/dialects.js';
import { newDatabase } from '../orm/compare/world.js';
import { allocator, IS_MARIADB, onEach, tempFolder } from '../support/databases.js';
import { accountWith, runScript } from '../support/dba.js';
import { launchScript } from '../support/programs.js';
import { eventually } from '../support/system.js';
import { CALLERS } from './callers.js';
import { packagesIn } from './packages.js';
import { GAPLESS, numbersIn, ROLLBACK, refusal, unlessRolledBack, upTo, withSeries } from './support.js';

const packages = packagesIn('.');

const driverOn = (db, url = db.url) => CALLERS[db.dialect === 'mysql' ? 'mysql2' : 'pg']({ ...packages, url });

/** Commits `data.commits` documents in each scope, and rolls back as many. With `hang`, it stops in a transaction. */
const CLIENT = `
  const { databaseOf, openApplicationDb } = await import('./dist/stress/application-db.js');
  const knex = await openApplicationDb(databaseOf(data.url), 4);
  const series = idframe.createAllocator({ url: data.url, table: data.table }).series('invoice', data.options);
  const attempt = (scope, fails) => knex.transaction(async (tx) => {
    await tx(data.docs).insert({ doc_no: await series.next({ tx, scope }) });
    if (data.hang) await new Promise(() => setInterval(() => console.log('drawn'), 10));
    if (fails) throw 'rollback';
  }).catch((error) => error === 'rollback' || Promise.reject(error));
  for (const scope of data.scopes)
    await Promise.all(Array.from({ length: data.hang ? 1 : 10 }, (_, index) => attempt(scope, index % 2)));
  await knex.destroy();`;

onEach(['postgres', 'mysql', 'sqlite'], 'a gapless series', (sandbox) => {
  it('has no gap and no repeat from several processes, one of them killed in mid-transaction', async () => {
    const db = await withSeries(sandbox);
    const scopes = [...'abcdefgh'];
    const data = { url: db.url, table: db.table, docs: db.docs, options: GAPLESS, scopes };
    const victim = launchScript(CLIENT, { ...data, hang: true });
    await eventually(() => victim.output.stdout || victim.output.stderr);
    const others = upTo(3).map(() => launchScript(CLIENT, data));
    setTimeout(() => victim.child.kill('SIGKILL'), 1500);
    expect(await Promise.all(others.map(({ finished }) => finished))).toMatchObject(
      upTo(3).map(() => ({ status: 0, stderr: '' })),
    );
    expect(victim.output.stdout).toContain('drawn');
    const filed = await db.filed();
    expect(scopes.map((scope) => numbersIn(filed.filter((text) => text[0] === scope)))).toEqual(
      scopes.map(() => upTo(15)),
    );
  });

  it('uses no number past its padding, and hears of a change at its next draw', async () => {
    const db = await withSeries(sandbox);
    const options = { format: 'T{n:1}', gapless: true };
    const [insisting, following] = [db.open().series('t', options), db.open().series('t')];
    const take = (series, count) => db.knex.transaction((tx) => series.take(count, { tx }).catch((error) => error));
    await insisting.continueAfter('T6');
    expect(await take(insisting, 4)).toEqual(refusal(/last is "T9"/, 'EXHAUSTED'));
    expect([await take(insisting, 1), await take(following, 1)]).toEqual([['T7'], ['T8']]);
    await db.open().series('t').redefine({ format: 'T{n:2}' });
    expect(await take(insisting, 1)).toEqual(refusal(/stored with format "T\{n:2\}"/));
    const peekAfterDraw = async (tx) => [await following.take(2, { tx }), await following.peek({ tx })];
    expect(await db.knex.transaction(peekAfterDraw)).toEqual([['T09', 'T10'], 'T11']);
    await expect(following.next()).rejects.toEqual(refusal(/has no tx/));
  });
});

onEach(['postgres', 'mysql'], 'a gapless series', (sandbox, name) => {
  it('never deadlocks on a first row, and makes only callers of one scope wait', async () => {
    const db = await withSeries(sandbox);
    const { transaction } = await driverOn(db);
    const all = upTo(2).map(() => db.open().series('invoice', GAPLESS));
    const draw = (scope, caller = 0) =>
      transaction(async (tx) => {
        const number = await all[caller % 2].next({ tx, scope });
        return caller > 5 ? Promise.reject(ROLLBACK) : number;
      });
    let waiting;
    await transaction(async (tx) => {
      await all[0].next({ tx, scope: '15b' });
      for (const scope of upTo(25)) {
        const drawn = await Promise.all(
          [6, 1, 7, 2, 8, 3, 9, 4, 10, 5].map((caller) => unlessRolledBack(draw(scope, caller))),
        );
        expect(numbersIn(drawn.filter(Boolean))).toEqual(upTo(5));
      }
      waiting = draw('15b', 1);
      expect(await all[0].next({ tx, scope: '15b' })).toBe('15b-2');
    });
    expect(await waiting).toBe('15b-3');
  });

  it('may be audited and widened while it is drawn on', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('t', { format: 'T{n:5}', gapless: true });
    await series.ready();
    let isOver = false;
    const stop = () => {
      isOver = true;
    };
    async function keepDrawing() {
      while (!isOver) await db.knex.transaction(async (tx) => db.file([await series.next({ tx })], tx));
    }
    async function meddle() {
      for (const width of [6, 7, 8, 9, 10]) {
        await series.redefine({ format: `T{n:${width}}` });
        expect(await series.audit({ from: db.from })).toMatchObject({ ok: true });
      }
    }
    await Promise.all([keepDrawing(), keepDrawing(), meddle().finally(stop)]);
    const filed = await db.filed();
    expect([filed.length > 0, numbersIn(filed)]).toEqual([true, upTo(filed.length)]);
  });

  it('works after ready() for an account that has only the role, and no DDL', async () => {
    const db = await withSeries(sandbox);
    const scripts = allScripts(DIALECTS[name], db.table);
    for (const part of ['series', 'series-grants']) await runScript(db, scripts[part]);
    await db.open().series('invoice', GAPLESS).ready();
    const url = await accountWith(db, 'idframe_series_writer');
    const { transaction } = await CALLERS.Kysely({ ...packages, url, dialect: name });
    const series = db.open({ url, create: false }).series('invoice', GAPLESS);
    expect(await transaction((tx) => series.next({ tx, scope: 'a' }))).toBe('a-1');
    await expect(series.redefine({ start: 5 })).rejects.toMatchObject({ code: 'UNAUTHORIZED' });
  });

  it('refuses a transaction on another database, and makes nothing there', async () => {
    const db = await withSeries(sandbox);
    const other = await newDatabase(name);
    onTestFinished(other.drop);
    const { transaction } = await driverOn(db, other.url);
    const draw = (ids) => transaction((tx) => ids.series('invoice', GAPLESS).next({ tx, scope: 'a' }));
    await expect(draw(db.open())).rejects.toEqual(refusal(/finds no table/));
    await expect(draw(allocator({ url: `sqlite:${join(tempFolder(), 'ids.db')}` }))).rejects.toEqual(
      refusal(/is on SQLite and tx on/),
    );
    await transaction(async (tx) => {
      for (const statement of allScripts(DIALECTS[name], db.table).series.split(';', 2)) await tx.query(statement);
    });
    await expect(draw(db.open())).rejects.toThrow(/tx finds no (series|row)/);
  });
});

onEach(['postgres'], 'a gapless series', (sandbox) => {
  it('names ready() after its tables were dropped, and that cures it', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('invoice', GAPLESS);
    const draw = () => db.knex.transaction((tx) => series.next({ tx, scope: 'a' }));
    const first = await draw();
    await db.sql(`DROP TABLE ${db.table}_series, ${db.table}_series_counters`);
    await expect(draw()).rejects.toEqual(refusal(/call ready\(\) again/));
    await series.ready();
    expect(await draw()).toBe(first);
  });

  it('goes by the transaction that its statement meets, when BEGIN or COMMIT is still on its way', async () => {
    const db = await withSeries(sandbox);
    const tx = new (packages.load('pg').Client)(db.url);
    await tx.connect();
    onTestFinished(() => tx.end());
    const series = db.open().series('invoice', GAPLESS);
    await series.ready();
    const after = (statement) => Promise.all([tx.query(statement), series.next({ tx, scope: 'a' })]);
    expect((await after('BEGIN'))[1]).toBe('a-1');
    await expect(after('COMMIT')).rejects.toEqual(refusal(/autocommit/));
    expect(await series.peek({ scope: 'a' })).toBe('a-2');
  });

  it.each(['REPEATABLE READ', 'SERIALIZABLE'])(
    "under %s, lets the database's demand for a retry through",
    async (level) => {
      const db = await withSeries(sandbox);
      const { transaction } = await driverOn(db);
      const series = db.open().series('invoice', GAPLESS);
      const errors = new Set();
      const draw = () =>
        transaction(async (tx) => {
          await tx.query(`SET TRANSACTION ISOLATION LEVEL ${level}; SELECT 1`);
          return series.next({ tx, scope: '42P01' });
        }).catch((error) => (errors.add(error.constructor) && error.code === '40001' ? draw() : Promise.reject(error)));
      expect(numbersIn(await Promise.all(upTo(10).map(draw)))).toEqual(upTo(10));
      expect([...errors]).toEqual([packages.load('pg').DatabaseError]);
    },
  );
});

onEach(['mysql'], 'a gapless series', (sandbox) => {
  it.each(['mysql2', 'mysql2 as on MySQL'])("uses no number after a sibling's deadlock, through %s", async (caller) => {
    const db = await withSeries(sandbox);
    const { transaction } = await CALLERS[caller]({ ...packages, url: db.url });
    const [series, rows] = [db.open().series('invoice', GAPLESS), db.newTable()];
    await db.sql(`CREATE TABLE ${rows} (id int PRIMARY KEY, n int)`);
    await db.knex(rows).insert(upTo(50).map((id) => ({ id, n: 0 })));
    await transaction((tx) => series.next({ tx, scope: 'a' }));
    // It has changed more rows, so InnoDB chooses the other as its victim.
    const rival = await db.knex.transaction();
    await rival.raw(`UPDATE ${rows} SET n = 1 WHERE id > 1`);
    let outcomes;
    await transaction(async (tx) => {
      await tx.query(`UPDATE ${rows} SET n = 2 WHERE id = 1`);
      const closesCircle = rival.raw(`UPDATE ${rows} SET n = 1 WHERE id = 1`).then(() => rival.commit());
      const sibling = tx.query('SELECT 1').then(() => tx.query(`UPDATE ${rows} SET n = 2 WHERE id = 2`));
      outcomes = await Promise.allSettled([series.next({ tx, scope: 'a' }), sibling, closesCircle]);
    });
    expect([outcomes[0].reason, outcomes[1].reason.code]).toEqual([refusal(/has ended/), 'ER_LOCK_DEADLOCK']);
    expect(await series.peek({ scope: 'a' })).toBe('a-2');
  });

  it('prepares no savepoint for Prisma, which MySQL would refuse', async () => {
    const db = await withSeries(sandbox);
    const sent = [];
    const drawn = await db.knex.transaction((trx) => {
      // Without MariaDB's own comments, the statements take the path for MySQL.
      const send = async (text) => sent.push(text) && (await trx.raw(text.replace(/\/\*M!.*?\*\//g, '')))[0];
      const tx = {
        _activeProvider: 'mysql',
        $queryRawUnsafe: send,
        $executeRawUnsafe: async (text) => (await send(text)).affectedRows,
      };
      return db.open().series('invoice', GAPLESS).next({ tx, scope: 'a' });
    });
    expect([drawn, sent.filter((text) => /SAVEPOINT|in_transaction.* = '1'/.test(text))]).toEqual(['a-1', []]);
  });

  it('tells autocommit on a server without @@in_transaction, and leaves LAST_INSERT_ID() alone', async () => {
    const db = await withSeries(sandbox);
    const connection = await packages.load('mysql2/promise').createConnection(db.url);
    onTestFinished(() => connection.end());
    // MySQL skips these comments, which MariaDB runs.
    const query = ({ sql, ...rest }) => connection.query({ ...rest, sql: sql.replaceAll('/*M!', '/*') });
    const tx = Object.assign(Object.create(connection), { query });
    const series = db.open().series('invoice', GAPLESS);
    await expect(series.next({ tx, scope: 'a' })).rejects.toEqual(refusal(/autocommit/));
    await connection.query('SET autocommit = 0, @id = LAST_INSERT_ID(77)');
    // The last does not show that it is the same connection, so its draw overlaps the others.
    // On MySQL itself one of two such draws is refused, since each releases the other's savepoint.
    const disguised = { beginTransaction() {}, escapeId() {}, query: (q) => connection.query(q) };
    const sameConnection = [tx, connection, IS_MARIADB ? disguised : tx];
    const drawn = await Promise.all(sameConnection.map((tx) => series.next({ tx, scope: 'a' })));
    expect([numbersIn(drawn), (await connection.query('SELECT LAST_INSERT_ID() AS id'))[0]]).toEqual([
      upTo(3),
      [{ id: 77 }],
    ]);
  });
});

onEach(['sqlite'], 'a gapless series', (sandbox) => {
  it('refuses a transaction on another file than the allocator has', async () => {
    const db = await withSeries(sandbox);
    const draw = (ids) => db.knex.transaction((tx) => ids.series('invoice', GAPLESS).next({ tx, scope: 'a' }));
    const elsewhere = db.open({ url: `sqlite:${join(tempFolder(), 'ids.db')}` });
    await expect(draw(elsewhere)).rejects.toEqual(refusal(/ids\.db" and tx on .*test\.db/));
    expect(await draw(db.open())).toBe('a-1');
    await expect(draw(elsewhere)).rejects.toEqual(refusal(/ids\.db" and tx on .*test\.db/));
  });

  it('refuses a draw that outlives a synchronous transaction', async () => {
    const db = await withSeries(sandbox);
    const client = new (packages.load('better-sqlite3'))(db.url.slice('sqlite:'.length));
    onTestFinished(() => client.close());
    const series = db.open().series('invoice', GAPLESS);
    const [late] = packages
      .load('drizzle-orm/better-sqlite3')
      .drizzle(client)
      .transaction((tx) => [series.next({ tx, scope: 'a' })]);
    await expect(late).rejects.toEqual(refusal(/BEGIN IMMEDIATE/));
    expect(await series.peek({ scope: 'a' })).toBe('a-1');
  });
});
