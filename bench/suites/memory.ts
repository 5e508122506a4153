import { measureOnce } from '../contender.js';
import type { Footprint } from '../contenders/memory.js';
import type { Bench, Results, Table } from '../results.js';

/** What "linear" and "flat" allow for, over a tenfold step. */
const TOLERANCE = 1.25;

async function manySequences(url: string): Promise<Table> {
  const run = (count: number): Promise<Footprint> => measureOnce('memory', 'sequences', { url }, count);
  const [few, many] = [await run(10_000), await run(100_000)];
  const row = (count: number, { bytesEach, connections, microsecondsEach }: Footprint): number[] =>
    [count, bytesEach, connections, microsecondsEach].map(Math.round);
  return {
    title: 'At most 1 KB for an idle sequence, at most 8 connections, and linear time',
    rows: [
      ['sequences', 'bytes each', 'connections', 'µs each for the first ID'],
      row(10_000, few),
      row(100_000, many),
    ],
    met:
      Math.max(few.bytesEach, many.bytesEach) <= 1000 &&
      Math.max(few.connections, many.connections) <= 8 &&
      many.microsecondsEach <= few.microsecondsEach * TOLERANCE,
  };
}

async function manySeries(url: string): Promise<Table> {
  const each = await measureOnce<[number, number]>('memory', 'series', { url }, 4000);
  return {
    title: 'Under 10 KB for an idle series',
    rows: [
      ['series', 'live heap bytes each', 'resident bytes each'],
      [4000, ...each.map(Math.round)],
    ],
    met: Math.max(...each) < 10_000,
  };
}

async function manyIds(url: string): Promise<Table> {
  const run = (count: number): Promise<[number, number]> => measureOnce('memory', 'manyIds', { url }, count);
  const [few, many] = [await run(1e7), await run(1e8)];
  const row = (count: number, megabytes: number[]): (string | number)[] => [
    count,
    ...megabytes.map((size) => size.toFixed(1)),
  ];
  return {
    title: 'Flat memory',
    rows: [['IDs drawn', 'live heap MB', 'peak resident MB'], row(1e7, few), row(1e8, many)],
    met: many[0] <= few[0] * TOLERANCE && many[1] <= few[1] * TOLERANCE,
  };
}

export async function memory({ url }: Bench): Promise<Results> {
  return { tables: [await manySequences(url), await manySeries(url), await manyIds(url)] };
}
