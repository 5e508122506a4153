import { createAllocator } from 'idframe';
import pg from 'pg';
import type { Entrant } from '../contender.js';
import { notAscending } from './timing.js';

export const TENANT_TABLE = 'tenant_counters';
const CONNECTIONS = 8;

function tenants(count: number, stem = 'tenant'): string[] {
  return Array.from({ length: count }, (_, index) => `${stem}-${index + 1}`);
}

async function rate(count: number, work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (count * 1000) / (performance.now() - start);
}

/** First IDs a second. The connections stay open between rounds, as the rival's do, but no handle does. */
export const firstIds: Entrant = async ({ url }) => {
  const ids = createAllocator({ url, table: TENANT_TABLE, timeoutMs: 60_000 });
  let previous = 0;
  return async (count) => {
    const names = tenants(count);
    for (const name of names) ids.forget(name);
    return rate(count, async () => {
      const [first = 0] = await Promise.all(names.map((name) => ids.sequence(name).next()));
      if (first <= previous) notAscending();
      previous = first;
    });
  };
};

export const updateEach: Entrant = async ({ url }) => {
  const clients = Array.from({ length: CONNECTIONS }, () => new pg.Client(url));
  await Promise.all(clients.map((client) => client.connect()));
  const text = `UPDATE ${TENANT_TABLE} SET next_value = next_value + 50 WHERE name = $1 RETURNING next_value`;
  return (count) => {
    const names = tenants(count);
    const work = async (client: pg.Client): Promise<void> => {
      for (let name = names.pop(); name; name = names.pop()) await client.query({ name: 'move', text, values: [name] });
    };
    return rate(count, () => Promise.all(clients.map(work)));
  };
};

export interface Burst {
  served: number;
  ms: number;
  /** At its highest, over what the process had before. */
  residentBytesEach: number;
}

/** A new allocator asks all at once. The variant is the names' stem and timeoutMs. */
export const burst: Entrant<Burst> =
  async ({ url, variant = '' }) =>
  async (count) => {
    const [stem, timeoutMs] = variant.split(' ');
    const ids = createAllocator({ url, table: TENANT_TABLE, timeoutMs: Number(timeoutMs) });
    const [start, resident] = [performance.now(), process.memoryUsage().rss];
    const results = await Promise.allSettled(tenants(count, stem).map((name) => ids.sequence(name).next()));
    return {
      served: results.filter(({ status }) => status === 'fulfilled').length,
      ms: performance.now() - start,
      residentBytesEach: (process.resourceUsage().maxRSS * 1024 - resident) / count,
    };
  };

/** Milliseconds from nothing to one ID. */
export const coldStart: Entrant =
  async ({ url, variant }) =>
  async () => {
    const start = performance.now();
    if (variant === 'nextval') {
      const client = new pg.Client(url);
      await client.connect();
      await client.query("SELECT nextval('cold')");
      const ms = performance.now() - start;
      return client.end().then(() => ms);
    }
    const ids = createAllocator({ url, table: variant });
    await ids.sequence('first').next();
    const ms = performance.now() - start;
    return ids.close().then(() => ms);
  };
