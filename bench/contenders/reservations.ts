import { createAllocator } from 'idframe';
import pg from 'pg';
import type { Entrant } from '../contender.js';
import { BARE_UPDATE } from './bare-update.js';
import { notAscending, rateOf, rateOfQuery } from './timing.js';

export const lease: Entrant = async ({ url }) => {
  const sequence = createAllocator({ url }).sequence('first');
  let previous = 0;
  return rateOf(1, async () => {
    const { first, last } = await sequence.lease(50);
    if (first <= previous) notAscending();
    previous = last;
  });
};

/** What Node and its driver cost with no allocator: pgbench's statement, prepared, with no time limit or retry. */
export const bareDriver: Entrant = async ({ url }) => {
  const client = new pg.Client(url);
  await client.connect();
  return rateOfQuery(client, BARE_UPDATE, 'next_value');
};

const CALLERS = 100;
const CONNECTIONS = 8;

function together(callers: ((ms: number) => Promise<number>)[]): (ms: number) => Promise<number> {
  return async (ms) => (await Promise.all(callers.map((draw) => draw(ms)))).reduce((sum, rate) => sum + rate);
}

/** Leases a second of many callers on one row, each of which waits for its last. */
export const manyLeases: Entrant = async ({ url }) => {
  const sequence = createAllocator({ url }).sequence('first');
  const caller = (): ((ms: number) => Promise<number>) => {
    let previous = 0;
    return rateOf(1, async () => {
      const { first, last } = await sequence.lease(50);
      if (first <= previous || last !== first + 49) notAscending();
      previous = last;
    });
  };
  return together(Array.from({ length: CALLERS }, caller));
};

/** The same callers with a pool of `pg`. */
export const manyUpdates: Entrant = async ({ url }) => {
  const pool = new pg.Pool({ connectionString: url, max: CONNECTIONS, idleTimeoutMillis: 0 });
  return together(Array.from({ length: CALLERS }, () => rateOfQuery(pool, BARE_UPDATE, 'next_value')));
};
