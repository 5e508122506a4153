import { TcpProxy } from '../../test/support/tcp-proxy.js';
import { measureOnce } from '../contender.js';
import type { Waits } from '../contenders/demand.js';
import type { Bench, Results } from '../results.js';

const STEADY_MS = 7000;
const WASTE_MS = 12_000;

export async function latency({ url }: Bench): Promise<Results> {
  const proxy = await TcpProxy.to(Number(new URL(url).port));
  proxy.delayMs = 20;
  const run = (variant: string): Promise<Waits> =>
    measureOnce('demand', 'steady', { url: proxy.through(url), variant }, STEADY_MS);
  const [on, off] = [await run('prefetch'), await run('none')];
  await proxy.close();
  const row = (name: string, { waited, p50, p999, max }: Waits): (string | number)[] => [name, waited, p50, p999, max];
  const rows = [
    ['from 2 s to 7 s', 'calls that waited', 'p50 ms', 'p99.9 ms', 'maximum ms'],
    row('with prefetch', on),
    row('without', off),
  ];
  return {
    tables: [
      {
        title: 'At 50,000 IDs a second, with the database 20 ms away, no call waits after 2 s',
        rows,
        met: on.waited === 0,
      },
    ],
  };
}

export async function waste({ url }: Bench): Promise<Results> {
  const demands = {
    'one ID': 'burst 1',
    'low: 1 a second for 12 s': '1',
    'steady: 1,000 a second for 12 s': '1000',
    'burst: 10,000 in a loop': 'burst 10000',
    'burst: 10 million in a loop': 'burst 10000000',
  };
  // Nothing is timed here, so they may run together.
  const rows = await Promise.all(
    Object.entries(demands).map(async ([name, variant]) => [
      name,
      ...(await measureOnce<number[]>('demand', 'stopping', { url, variant }, WASTE_MS)),
    ]),
  );
  return {
    tables: [{ title: 'IDs left unused when a process stops', rows: [['demand', 'used', 'left unused'], ...rows] }],
  };
}
