import { createHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { createAllocator, type Sequence } from 'idframe';
import type { Entrant } from '../contender.js';
import { freshSequence, notAscending } from './timing.js';

const SETTLING_MS = 2000;

export interface Waits {
  waited: number;
  p50: number;
  p999: number;
  max: number;
}

/** Calls at a steady rate, whether or not the earlier calls have been answered. */
async function pace(perSecond: number, ms: number, call: (elapsedMs: number) => Promise<unknown>): Promise<void> {
  const start = performance.now();
  let last: Promise<unknown> | undefined;
  for (let made = 0, elapsed = 0; elapsed < ms; elapsed = performance.now() - start) {
    for (; made <= (elapsed * perSecond) / 1000; made++) last = call(elapsed);
    await sleep(1);
  }
  await last;
}

/** Frames that follow demand as idframe's do, but each fetched only when the one before has run out. */
function withoutPrefetch(sequence: Sequence): { next(): Promise<number>; waits(): number } {
  let [next, last, waits] = [1, 0, 0];
  let refill: Promise<void> | undefined;
  const fetch = async (): Promise<void> => {
    ({ first: next, last } = await sequence.lease(Math.max(50, last)));
    refill = undefined;
  };
  return {
    waits: () => waits,
    async next() {
      if (next > last) waits++;
      while (next > last) {
        refill ??= fetch();
        await refill;
      }
      return next++;
    },
  };
}

export const steady: Entrant<Waits> =
  async ({ url, variant, witness }) =>
  async (ms) => {
    const sequence = freshSequence(url, {}, witness);
    const source =
      variant === 'prefetch'
        ? { next: () => sequence.next(), waits: () => sequence.stats().waits }
        : withoutPrefetch(sequence);
    const nanoseconds = createHistogram();
    let waitsWhileSettling: number | undefined;
    let previous = 0;
    await pace(50_000, ms, async (elapsed) => {
      if (elapsed >= SETTLING_MS) waitsWhileSettling ??= source.waits();
      const askedAt = performance.now();
      const id = await source.next();
      if (id <= previous) notAscending();
      previous = id;
      if (elapsed >= SETTLING_MS) nanoseconds.record(Math.ceil((performance.now() - askedAt) * 1e6) || 1);
    });
    const inMs = (value: number): number => Number((value / 1e6).toFixed(3));
    const [p50, p999, max] = [nanoseconds.percentile(50), nanoseconds.percentile(99.9), nanoseconds.max];
    return { waited: source.waits() - (waitsWhileSettling ?? 0), p50: inMs(p50), p999: inMs(p999), max: inMs(max) };
  };

/** The variant is a rate a second, or "burst" and a count. Resolves to the IDs used and the IDs left unused. */
export const stopping: Entrant<[number, number]> =
  async ({ url, variant = '' }) =>
  async (ms) => {
    const sequence = freshSequence(url);
    let previous = 0;
    const draw = async (): Promise<void> => {
      const id = await sequence.next();
      if (id <= previous) notAscending();
      previous = id;
    };
    const [, burst] = variant.split(' ');
    if (burst) for (let left = Number(burst); left > 0; left--) await draw();
    else await pace(Number(variant), ms, draw);
    // A prefetch that is under way counts too.
    await sleep(200);
    const state = await createAllocator({ url }).describe(sequence.name);
    const { issued } = sequence.stats();
    return [issued, Number(state?.next) - 1 - issued];
  };
