import { alternate, enter, pin } from '../contender.js';
import { type Bench, compare, figure, type Results } from '../results.js';

export async function series({ url, query }: Bench): Promise<Results> {
  await query('CREATE TABLE invoices (number text PRIMARY KEY)');
  await query('CREATE TABLE invoice_counters (scope text PRIMARY KEY, n bigint NOT NULL)');
  await query('CREATE TABLE invoice_keys (scope text, key text, number text NOT NULL, PRIMARY KEY (scope, key))');
  await query("INSERT INTO invoice_counters VALUES ('t0', 0)");

  const race = async (ourName: string, theirName: string): Promise<{ ours: number[]; byHand: number[] }> => {
    const [ours, byHand] = await Promise.all([enter('series', ourName, { url }), enter('series', theirName, { url })]);
    pin(0, ours.pid, byHand.pid);
    return alternate({ ours, byHand }, { amount: 200, rounds: 25, warmUp: 7 });
  };
  const [alone, keyed] = [await race('gapless', 'byHand'), await race('keyed', 'keyedByHand')];

  // One after the other, since each takes 100 connections.
  const crowd = async (scopes: number): Promise<number[]> => {
    const all = await enter('series', 'gapless', { url, variant: `100 ${scopes}` });
    return (await alternate({ all }, { amount: 700, rounds: 5, warmUp: 1 })).all;
  };
  const [many, one] = [await crowd(100), await crowd(1)];
  return {
    comparisons: [
      compare(
        'a second',
        figure('transactions with a gapless draw', alone.ours),
        figure('with `UPDATE … RETURNING` by hand', alone.byHand),
        { atLeast: 0.85 },
      ),
      compare(
        'a second',
        figure('transactions with a draw by key', keyed.ours),
        figure('with that and an `INSERT` by hand', keyed.byHand),
        { atLeast: 0.85 },
      ),
      compare('a second', figure('gapless, 100 callers on 100 scopes', many), figure('on one scope', one), {
        atLeast: 1,
      }),
    ],
  };
}
