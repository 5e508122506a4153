import { createAllocator } from 'idframe';
import type { Entrant } from '../contender.js';
import { notAscending } from './timing.js';

export interface Share {
  issued: number;
  reservations: number;
  framesLost: number;
  failed: number;
}

/** Draws on one shared sequence as fast as it can, at default settings. */
export const racer: Entrant<Share> = async ({ url, witness }) => {
  const ids = createAllocator({ url, witness });
  await ids.check();
  const sequence = ids.sequence('raced');
  return async (ms) => {
    let [previous, failed] = [0, 0];
    for (const stopAt = performance.now() + ms; performance.now() < stopAt; ) {
      try {
        for (let done = 0; done < 1000; done++) {
          const id = await sequence.next();
          if (id <= previous) notAscending();
          previous = id;
        }
      } catch (error) {
        if (!(error as { retryable?: boolean }).retryable) throw error;
        failed++;
      }
    }
    const { issued, reservations, framesLost } = sequence.stats();
    return { issued, reservations, framesLost, failed };
  };
};
