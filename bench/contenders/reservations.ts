import { createAllocator } from 'idframe';
import type { Entrant } from '../contender.js';
import { notAscending, rateOf } from './timing.js';

export const lease: Entrant = async ({ url }) => {
  const sequence = createAllocator({ url }).sequence('first');
  let previous = 0;
  return rateOf(1, async () => {
    const { first, last } = await sequence.lease(50);
    if (first <= previous) notAscending();
    previous = last;
  });
};
