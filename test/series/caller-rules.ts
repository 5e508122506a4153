import { expect, it } from 'vitest';
import { CALLERS } from './callers.js';
import { GAPLESS, numbersIn, ROLLBACK, refusal, unlessRolledBack, upTo, withSeries } from './support.js';

/** Holds each character that some ORM, driver or SQL mode gives a meaning to. */
const ODD_SCOPE = `O'Neil "?" $1 :a @b \\ % _ |ü😀 /* -- ;`;

/** What every kind of `tx` is held to. `packages` is passed on to the caller. */
export function itDrawsGaplessly(name: string, sandbox, packages) {
  it(`${name}: draws in its transaction, and nowhere else`, async () => {
    const db = await withSeries(sandbox);
    const path = db.dialect === 'sqlite' ? db.url.slice('sqlite:'.length) : undefined;
    const { transaction, nested, outside } = await CALLERS[name]({ ...packages, ...db, path });
    const series = db.open().series('invoice', GAPLESS);
    const draw = (tx, scope = 'a') => series.next({ tx, scope });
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
