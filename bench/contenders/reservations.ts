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
