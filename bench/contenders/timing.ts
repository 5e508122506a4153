import { randomUUID } from 'node:crypto';
import { createAllocator, type Sequence, type SequenceOptions } from 'idframe';

export function freshSequence(url: string, options: Omit<SequenceOptions, 'type'> = {}): Sequence {
  return createAllocator({ url }).sequence(randomUUID(), options);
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
