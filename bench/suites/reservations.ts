import { alternate, type Contender, enter } from '../contender.js';
import { hasPgbench, pgbench } from '../pgbench.js';
import { type Bench, type Comparison, compare, figure, type Results } from '../results.js';

async function processes(name: string, url: string, count: number): Promise<Contender> {
  const all = await Promise.all(Array.from({ length: count }, () => enter('reservations', name, { url })));
  const measure = async (ms: number): Promise<number> =>
    (await Promise.all(all.map((one) => one.measure(ms)))).reduce((sum, rate) => sum + rate);
  // Each process must make some thousand reservations before its code is compiled.
  await measure(1500 + count * 400);
  return { measure, stop: async () => void (await Promise.all(all.map((one) => one.stop()))) };
}

async function sharedLeases(url: string): Promise<Comparison> {
  const contenders = {
    ours: await enter('reservations', 'manyLeases', { url }),
    each: await enter('reservations', 'manyUpdates', { url }),
  };
  const { ours, each } = await alternate(contenders, { amount: 500, rounds: 7, warmUp: 2 });
  const work = figure('100 callers leasing from one row', ours);
  return compare('a second', work, figure('`pg`, one prepared UPDATE each', each), { atLeast: 20 });
}

export async function reservations({ url }: Bench): Promise<Results> {
  const comparisons = [await sharedLeases(url)];
  if (!hasPgbench) return { comparisons, skipped: ['the reservations need pgbench'] };
  for (const count of [1, 16]) {
    const contenders = {
      ours: await processes('lease', url, count),
      driver: await processes('bareDriver', url, count),
      simple: pgbench(url, count, 'simple'),
      prepared: pgbench(url, count, 'prepared'),
    };
    const samples = await alternate(contenders, { amount: 1000, rounds: 5, warmUp: 0 });
    const ours = figure(`reservations, ${count} process${count > 1 ? 'es' : ''}`, samples.ours);
    comparisons.push(
      compare('a second', ours, figure('pgbench', samples.simple), { atLeast: 0.7 }),
      compare('a second', ours, figure('pgbench, prepared', samples.prepared), { atLeast: 0.7 }),
      compare('a second', ours, figure('`pg` alone, as many processes', samples.driver), { atLeast: 0.92 }),
    );
  }
  return { comparisons };
}
