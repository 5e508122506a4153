import { createAllocator } from 'idframe';
import { PostgresServer } from '../../test/support/postgres-server.js';
import { TcpProxy } from '../../test/support/tcp-proxy.js';
import { alternate, enter, measureOnce, pin } from '../contender.js';
import type { Waits } from '../contenders/demand.js';
import type { Share } from '../contenders/races.js';
import { type Bench, type Comparison, compare, figure, type Results, type Table } from '../results.js';

async function through(url: string, delayMs: number): Promise<{ proxy: TcpProxy; url: string }> {
  const proxy = Object.assign(await TcpProxy.to(Number(new URL(url).port)), { delayMs });
  return { proxy, url: proxy.through(url) };
}

async function drawing(url: string, witness: string): Promise<Comparison[]> {
  const comparisons: Comparison[] = [];
  for (const call of ['tryNext', 'next']) {
    const contenders = {
      with: await enter('speed', call, { url, witness }),
      without: await enter('speed', call, { url }),
    };
    pin(0, contenders.with.pid, contenders.without.pid);
    const samples = await alternate(contenders, { amount: 100, rounds: 21, warmUp: 4 });
    comparisons.push(
      compare('a second', figure(`\`${call}()\` with a witness`, samples.with), figure('with none', samples.without), {
        atLeast: 0.95,
      }),
    );
  }
  return comparisons;
}

async function farAway(url: string, witness: string): Promise<Table> {
  const [main, second] = [await through(url, 20), await through(witness, 20)];
  const { waited } = await measureOnce<Waits>(
    'demand',
    'steady',
    { url: main.url, witness: second.url, variant: 'prefetch' },
    7000,
  );
  const ids = createAllocator({ url: main.url, witness: second.url });
  await ids.sequence('counted').lease(10);
  main.proxy.roundTrips = second.proxy.roundTrips = 0;
  await ids.sequence('counted').lease(10);
  const trips = main.proxy.roundTrips + second.proxy.roundTrips;
  await Promise.all([ids.close(), main.proxy.close(), second.proxy.close()]);
  return {
    title:
      'With both stores 20 ms away, a reservation takes two round trips, and at 50,000 IDs a second no call waits after 2 s',
    rows: [
      ['round trips', 'calls that waited'],
      [trips, waited],
    ],
    met: trips === 2 && waited === 0,
  };
}

async function races(url: string, witness: string): Promise<Table> {
  const far = await through(witness, 50);
  const witnesses = [far.url, ...Array<string>(15).fill(witness)];
  const racers = await Promise.all(witnesses.map((own) => enter<Share>('races', 'racer', { url, witness: own })));
  const [slowest, ...near] = await Promise.all(racers.map(({ measure, stop }) => measure(8000).finally(stop)));
  await far.proxy.close();
  const row = (name: string, shares: Share[]): (string | number)[] => {
    const sum = (key: keyof Share): number => shares.reduce((total, share) => total + share[key], 0);
    const lost = (100 * sum('framesLost')) / (sum('framesLost') + sum('reservations'));
    return [name, Math.round(sum('issued') / shares.length), `${lost.toFixed(1)}%`, sum('failed')];
  };
  return {
    title: 'Of 16 processes that draw flat out for 8 s, one 50 ms from the witness, none starves',
    rows: [
      ['processes', 'IDs each', 'frames lost to races', 'failed calls'],
      row('the far one', slowest ? [slowest] : []),
      row('the 15 near', near),
    ],
    met: [slowest, ...near].every((share) => share && share.failed === 0 && share.reservations >= 5),
  };
}

export async function witness({ url }: Bench): Promise<Results> {
  const server = await PostgresServer.create();
  try {
    return {
      comparisons: await drawing(url, server.url),
      tables: [await farAway(url, server.url), await races(url, server.url)],
    };
  } finally {
    await server.destroy();
  }
}
