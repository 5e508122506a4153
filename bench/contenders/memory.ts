import { createAllocator } from 'idframe';
import pLimit from 'p-limit';
import pg from 'pg';
import type { Entrant } from '../contender.js';
import { freshSequence, notAscending } from './timing.js';

function liveHeap(): number {
  globalThis.gc?.();
  return process.memoryUsage().heapUsed;
}

export interface Footprint {
  bytesEach: number;
  connections: number;
  microsecondsEach: number;
}

/** Draws one ID from each of `count` sequences whose rows exist, and leaves them idle. */
export const sequences: Entrant<Footprint> =
  async ({ url }) =>
  async (count) => {
    const admin = new pg.Pool({ connectionString: url });
    await admin.query(`INSERT INTO idframe_sequences SELECT '${count}-' || n, 1 FROM generate_series(0, ${count}) n`);
    const ids = createAllocator({ url: `${url}?application_name=many${count}` });
    await ids.sequence(`${count}-0`).next();
    const before = liveHeap();
    const start = performance.now();
    await pLimit(64).map(
      Array.from({ length: count }, (_, index) => `${count}-${index + 1}`),
      async (name) => {
        if ((await ids.sequence(name).next()) !== 1) notAscending();
      },
    );
    const microsecondsEach = ((performance.now() - start) * 1000) / count;
    const { rowCount } = await admin.query(`SELECT 1 FROM pg_stat_activity WHERE application_name = 'many${count}'`);
    const bytesEach = (liveHeap() - before) / count;
    await ids.close();
    return { bytesEach, connections: rowCount ?? 0, microsecondsEach };
  };

/** Resolves to the live heap and the peak resident size, in MB. */
export const manyIds: Entrant<[number, number]> =
  async ({ url }) =>
  async (count) => {
    const sequence = freshSequence(url);
    for (let done = 0, previous = 0; done < count; done++) {
      const id = await sequence.next();
      if (id <= previous) notAscending();
      previous = id;
    }
    return [liveHeap() / 1e6, process.resourceUsage().maxRSS / 1e3];
  };

/** Opens a series for each of `count` tenants, and draws a number. Resolves to the heap and resident bytes of each. */
export const series: Entrant<[number, number]> =
  async ({ url }) =>
  async (count) => {
    const ids = createAllocator({ url });
    const open = (from: number, forget: boolean): Promise<unknown> =>
      pLimit(16).map(
        Array.from({ length: count }, (_, index) => from + index),
        async (tenant) => {
          const name = `tenant-${tenant}`;
          await ids
            .series(name, { format: `INV-${tenant}-{YYYY}-{n:5}`, reset: 'year', timeZone: 'Europe/Berlin' })
            .next();
          if (forget) ids.forget(name);
        },
      );
    // So that the growth of the young heap, which any work causes once, does not count.
    await open(0, true);
    const [heap, resident] = [liveHeap(), process.memoryUsage().rss];
    await open(count, false);
    const each: [number, number] = [(liveHeap() - heap) / count, (process.memoryUsage().rss - resident) / count];
    await ids.close();
    return each;
  };
