import { expect, it } from 'vitest';
import { transactionOf } from '../../src/series/gapless/recognise.js';
import { DIALECTS } from '../../src/stores/dialects.js';
import { CALLERS } from './callers.js';
import { accountOn, GAPLESS, numbersIn, ROLLBACK, refusal, unlessRolledBack, upTo, withSeries } from './support.js';

/** Holds each character that some ORM, driver or SQL mode gives a meaning to. */
const ODD_SCOPE = `O'Neil "?" $1 :a @b \\ % _ |ü😀 /* -- ;`;

/** Each ends the transaction in the server, as a deadlock does, with no word to the driver or the ORM. */
const ENDED_BY_SERVER = {
  mysql: () => 'BEGIN NOT ATOMIC ROLLBACK; END',
  sqlite: (table) => `INSERT OR ROLLBACK INTO ${table}_series_counters (name, next_value) VALUES (NULL, 0)`,
};

const ignore = () => {};

/** What every kind of `tx` is held to. `packages` is passed on to the caller. */
export function itDrawsGaplessly(name: string, database: string, sandbox, packages) {
  async function setUp() {
    const db = await withSeries(sandbox);
    const path = db.dialect === 'sqlite' ? db.url.slice('sqlite:'.length) : undefined;
    const series = db.open().series('invoice', GAPLESS);
    return {
      ...(await CALLERS[name]({ ...packages, ...db, path })),
      db,
      series,
      draw: (tx, scope = 'a', key?) => series.next({ tx, scope, key }),
      used: async () => (await series.counters()).filter(({ next }) => next > 1),
      /** Runs statements on `tx` one after another, as a sibling of a draw would. */
      async sibling(tx, selects, last) {
        const { select, run } = transactionOf(tx, DIALECTS[db.dialect]);
        for (let count = 0; count < selects; count++)
          await select(`SELECT 1 AS n${database === 'oracle' ? ' FROM dual' : ''}`);
        if (last) await run(last);
      },
    };
  }

  it(`${name}: uses no number when a sibling of the draw fails, wherever the rollback falls`, async () => {
    const { transaction, nested, draw, sibling, used } = await setUp();
    const draws = [];
    const race = (scope, selects, key?) => (tx) => {
      draws.push(draw(tx, scope, key));
      return Promise.all([draws.at(-1), sibling(tx, selects).then(() => Promise.reject(ROLLBACK))]);
    };
    // Its connection is likely the one just given back, and a late statement would be committed with it.
    const stranger = () => transaction(() => Promise.allSettled(draws));
    for (const selects of [0, 0, 1, 2, 3, 4, 5]) {
      for (const scope of [`new ${selects}`, 'a'])
        await unlessRolledBack(transaction(race(scope, selects))).then(stranger);
      await unlessRolledBack(transaction(race('a', selects, 'k'))).then(stranger);
      if (!nested) continue;
      await transaction((tx) =>
        unlessRolledBack(nested(tx, race(`nested ${selects}`, selects))).then(() => Promise.allSettled(draws)),
      );
    }
    expect([await used(), await transaction(draw), await transaction((tx) => draw(tx, 'a', 'k'))]).toEqual([
      [],
      'a-1',
      'a-2',
    ]);
  });

  // On MySQL its driver prepares a statement and then runs it, and the rollback can come between the two.
  if (name === 'Prisma')
    it(`${name}: uses no number when the rollback follows at once on the write`, async () => {
      const { transaction, draw, used, series } = await setUp();
      await series.ready();
      for (const key of [undefined, 'k']) {
        let drawing;
        const failAtWrite = (tx) =>
          new Promise((_, reject) => {
            const send = (method) => async (text) => {
              if (/SET next_value/.test(text)) process.nextTick(reject, ROLLBACK);
              return tx[method](text);
            };
            const [$queryRawUnsafe, $executeRawUnsafe] = ['$queryRawUnsafe', '$executeRawUnsafe'].map(send);
            drawing = draw({ $queryRawUnsafe, $executeRawUnsafe }, 'a', key).catch(reject);
          });
        await unlessRolledBack(transaction(failAtWrite));
        await drawing;
      }
      expect(await used()).toEqual([]);
    });

  if (database === 'mysql')
    it(`${name}: draws for an account that may update only next_value`, async () => {
      const { db, series } = await setUp();
      await series.ready();
      const url = await accountOn(db, 'SELECT', ['_series', '_series_counters']);
      await db.sql(`GRANT UPDATE (next_value) ON ${db.table}_series_counters TO ${new URL(url).username}`);
      const { transaction } = await CALLERS[name]({ ...packages, ...db, url });
      expect(await transaction((tx) => series.take(2, { tx, scope: 'a' }))).toEqual(['a-1', 'a-2']);
    });

  it(`${name}: draws beside a nested transaction, and through a proxy for the current one`, async () => {
    const { transaction, nested, draw, sibling, series } = await setUp();
    await series.ready();
    const drawn = [];
    for (const selects of upTo(6)) {
      const beside = (tx) => sibling(tx, selects % 3).then(() => nested?.(tx, (inner) => sibling(inner, selects >> 1)));
      drawn.push((await transaction((tx) => Promise.all([draw(tx), beside(tx)])))[0]);
    }
    let current;
    const get = (_, key) => (typeof current[key] === 'function' ? current[key].bind(current) : current[key]);
    const proxy = new Proxy({}, { get });
    const throughProxy = (tx) => {
      current = tx;
      return draw(proxy);
    };
    drawn.push(await transaction(throughProxy), await transaction(throughProxy));
    expect(numbersIn(drawn)).toEqual(upTo(8));
  });

  it(`${name}: draws in no later transaction with a tx that has ended`, async () => {
    const { transaction, draw, series, isConnection } = await setUp();
    const ended = [];
    // The first has drawn, and the second is new to idframe.
    for (const draws of [true, false]) {
      await transaction(async (tx) => {
        ended.push(tx);
        if (draws) await draw(tx);
      });
    }
    for (const tx of ended) {
      await transaction(async (current) => {
        // Where tx is a connection, it means whichever transaction that has.
        if (isConnection) await draw(current, 'b');
        else await expect(draw(tx)).rejects.toEqual(refusal(/inside your transaction/));
      });
    }
    expect(await series.peek({ scope: 'a' })).toBe('a-2');
  });

  // PostgreSQL keeps a failed transaction open until it is rolled back.
  if (database in ENDED_BY_SERVER)
    it(`${name}: uses no number when the server ends the transaction, whenever it does`, async () => {
      const { db, transaction, draw, sibling, used, series } = await setUp();
      const ending = ENDED_BY_SERVER[database](db.table);
      await series.ready();
      for (const selects of [0, 0, 1, 2, 3, 4, 5, 6, 7]) {
        const race = (key) => (tx) =>
          Promise.allSettled([draw(tx, 'a', key), sibling(tx, selects, ending)]).then(() => Promise.reject(ROLLBACK));
        for (const key of [undefined, 'k']) await transaction(race(key)).catch(ignore);
      }
      expect([await used(), await transaction(draw), await draw(undefined, 'a', 'k')]).toEqual([[], 'a-1', 'a-2']);
    });

  it(`${name}: records a key, and takes over from a column, in its transaction`, async () => {
    const { db, transaction, series, sibling, draw } = await setUp();
    const keyed = db.open().series('keyed', { format: '😀{n}', gapless: true });
    const [key, from] = [ODD_SCOPE, db.from];
    await Promise.all([series.ready(), keyed.ready()]);
    await unlessRolledBack(transaction((tx) => keyed.next({ tx, key }).then(() => Promise.reject(ROLLBACK))));
    const twice = async (tx) => [
      await keyed.next({ tx }),
      await keyed.next({ tx, key }),
      await keyed.next({ tx, key }),
    ];
    expect([...(await transaction(twice)), await keyed.next({ key }), await keyed.peek()]).toEqual(
      [1, 2, 2, 2, 3].map((n) => `😀${n}`),
    );

    // MySQL flags such text as binary, and some ORMs then take it for bytes.
    if (database === 'mysql')
      await db.sql(`ALTER TABLE ${db.docs} MODIFY doc_no VARCHAR(150) COLLATE utf8mb4_bin PRIMARY KEY`);
    const takeOver = async (tx) => {
      await sibling(tx, 0, `INSERT INTO ${db.docs} (doc_no) VALUES ('a-41')`);
      await series.continueAfter('b-7', { tx });
      const { raised } = await series.continueFrom({ tx, from, where: { doc_no: ['a-41', ODD_SCOPE] } });
      return [raised.length, await draw(tx), await draw(tx, 'b')];
    };
    await unlessRolledBack(transaction((tx) => takeOver(tx).then(() => Promise.reject(ROLLBACK))));
    expect([await series.peek({ scope: 'a' }), await transaction(takeOver)]).toEqual(['a-1', [1, 'a-42', 'b-8']]);
  });

  it(`${name}: draws in its transaction, and nowhere else`, async () => {
    const { transaction, nested, outside, series, draw } = await setUp();
    const drawAndFail = (tx) => draw(tx).then(() => Promise.reject(ROLLBACK));

    // With no ready(), so that a rollback may take the tables with it.
    await unlessRolledBack(transaction(drawAndFail));
    let ended;
    const first = await transaction(async (tx) => {
      ended = tx;
      const before = await draw(tx);
      if (nested) await unlessRolledBack(nested(tx, drawAndFail));
      return [before, ...(await Promise.all([draw(tx), series.take(2, { tx, scope: 'a' }), draw(tx)]))];
    });
    expect(first).toEqual(['a-1', 'a-2', ['a-3', 'a-4'], 'a-5']);

    for (const tx of [...outside, ended]) await expect(draw(tx)).rejects.toEqual(refusal(/inside your transaction/));
    expect(await series.peek({ scope: 'a' })).toBe('a-6');

    expect(await transaction((tx) => draw(tx, ODD_SCOPE))).toBe(`${ODD_SCOPE}-1`);
    expect(await series.peek({ scope: ODD_SCOPE })).toBe(`${ODD_SCOPE}-2`);

    for (const scope of ['b', 'c', 'd']) {
      const attempts = upTo(10).map((caller) =>
        transaction(async (tx) => {
          const number = await draw(tx, scope);
          return caller % 2 ? Promise.reject(ROLLBACK) : number;
        }),
      );
      const committed = (await Promise.all(attempts.map(unlessRolledBack))).filter(Boolean);
      expect(numbersIn(committed)).toEqual(upTo(5));
    }
  });
}
