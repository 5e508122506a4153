import { randomUUID } from 'node:crypto';
import { createAllocator, type Sequence, type SequenceOptions } from 'idframe';
import type { Client, Pool } from 'pg';

export function freshSequence(url: string, options: Omit<SequenceOptions, 'type'> = {}, witness?: string): Sequence {
  return createAllocator({ url, witness }).sequence(randomUUID(), options);
}

export function notAscending(): never {
  throw new Error('The IDs do not ascend.');
}

/** Repeats a batch for some milliseconds, and resolves to items a second. The clock is read only between batches. */
export function rateOf(size: number, batch: (size: number) => unknown): (ms: number) => Promise<number> {
  return async (ms) => {
    const start = performance.now();
    let done = 0;
    for (; performance.now() - start < ms; done += size) await batch(size);
    return (done * 1000) / (performance.now() - start);
  };
}

/** Repeats one prepared query, whose `column` must ascend, and resolves to queries a second. */
export function rateOfQuery(client: Client | Pool, text: string, column: string): (ms: number) => Promise<number> {
  let previous = 0;
  return rateOf(1, async () => {
    const value = Number((await client.query({ name: column, text })).rows[0][column]);
    if (value <= previous) notAscending();
    previous = value;
  });
}
