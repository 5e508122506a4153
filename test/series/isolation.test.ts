import createKnex from 'knex';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { onEach, sandboxAt } from '../support/databases.js';
import { knexOptions } from '../support/driver-options.js';
import { MariadbServer, mariadbProgram } from '../support/mariadb-server.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { GAPLESS, numbersIn, refusal, upTo, withSeries } from './support.js';

const LEVELS = ['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'];

/** Each call that takes `tx`, and what a draw gives after it. */
const BEFORE = [
  [() => {}, 1],
  [(series, tx, scope) => series.peek({ tx, scope }), 1],
  [(series, tx, scope) => series.take(0, { tx, scope }), 1],
  [(series, tx, scope) => series.next({ tx, scope: `${scope}0` }), 1],
  [(series, tx, scope) => series.next({ tx, scope, key: 'first' }), 2],
  [(series, tx, scope) => series.continueAfter(`${scope}-7`, { tx }), 8],
  [(series, tx, _, from) => series.continueFrom({ tx, from }), 1],
];

function itDrawsAtEachLevel(sandbox, { retries }) {
  async function setUp(level) {
    const db = await withSeries(sandbox);
    const series = db.open({ timeoutMs: 5000 }).series('t', GAPLESS);
    await Promise.all([series.ready(), db.file(['old-5'])]);
    const pool = createKnex(knexOptions(db.dialect, db.url));
    onTestFinished(() => pool.destroy());
    const afterRead = (work) =>
      pool.transaction(async (tx) => (await tx(db.docs).select()) && work(tx), { isolationLevel: level.toLowerCase() });
    return { db, series, afterRead };
  }

  it.each(LEVELS)('serves a lone transaction that has read something, after any call: %s', async (level) => {
    const { db, series, afterRead } = await setUp(level);
    for (const [index, [before, n]] of BEFORE.entries()) {
      for (const key of [undefined, 'k']) {
        const scope = `s${index}${key ?? ''}`;
        const draw = async (tx) => {
          await before(series, tx, scope, db.from);
          return [await series.next({ tx, scope, key }), await series.peek({ tx, scope })];
        };
        expect(await afterRead(draw)).toEqual([`${scope}-${n}`, `${scope}-${n + 1}`]);
      }
    }
  });

  it.each(LEVELS)('serves ten at once, and their keys again: %s', async (level) => {
    const { series, afterRead } = await setUp(level);
    const draw = (key) =>
      afterRead((tx) => series.next({ tx, scope: 'a', key })).catch((error) =>
        retries(level) && error.code === '40001' ? draw(key) : Promise.reject(error),
      );
    expect(numbersIn(await Promise.all(upTo(10).map(() => draw(undefined))))).toEqual(upTo(10));
    const keyed = await Promise.all(
      upTo(10).flatMap((key) => [draw(key), series.next({ scope: 'a', key }), draw(key)]),
    );
    expect(numbersIn([...new Set(keyed)])).toEqual(upTo(20).slice(10));
  });
}

onEach(['postgres', 'mysql'], 'a gapless series', (sandbox, name) => {
  itDrawsAtEachLevel(sandbox, { retries: (level) => name === 'postgres' && !level.startsWith('READ') });

  it('refuses a tx that it does not know, by name', async () => {
    const db = await withSeries(sandbox);
    class Wrapper {
      query = async () => [{ n: '1' }];
    }
    const lookAlike = Object.assign(new Wrapper(), { beginTransaction() {}, escapeId() {} });
    for (const tx of name === 'mysql' ? [new Wrapper(), lookAlike] : [new Wrapper()])
      await expect(db.open().series('t', GAPLESS).next({ tx, scope: 'a' })).rejects.toEqual(
        refusal(/class "Wrapper".*pg-promise/),
      );
  });
});

suiteNeedingProgram('mysql', mariadbProgram, 'a gapless series on MariaDB with innodb_snapshot_isolation', () => {
  let server;
  beforeAll(async () => {
    server = await MariadbServer.create(['--innodb-snapshot-isolation=ON']);
  });
  afterAll(() => server?.destroy());
  itDrawsAtEachLevel(() => sandboxAt(server.url), { retries: () => false });
});
