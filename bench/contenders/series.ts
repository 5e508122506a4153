import { randomUUID } from 'node:crypto';
import { createAllocator, type Series } from 'idframe';
import pg from 'pg';
import type { Entrant } from '../contender.js';
import { rateOf } from './timing.js';

type Draw = (client: pg.Client, scope: string) => Promise<string>;

/** `variant` is "CALLERS SCOPES". Each caller has a connection, and commits one invoice after another. */
async function invoicing(url: string, variant: string, draw: Draw): Promise<(ms: number) => Promise<number>> {
  const [callers = 1, scopes = 1] = variant.split(' ').map(Number);
  const loops = await Promise.all(
    Array.from({ length: callers }, async (_, caller) => {
      const client = new pg.Client(url);
      await client.connect();
      const scope = `t${caller % scopes}`;
      return rateOf(1, async () => {
        await client.query('BEGIN');
        await client.query('INSERT INTO invoices (number) VALUES ($1)', [await draw(client, scope)]);
        await client.query('COMMIT');
      });
    }),
  );
  return async (ms) => (await Promise.all(loops.map((loop) => loop(ms)))).reduce((sum, rate) => sum + rate);
}

/** The number is the table's key, so a repeat ends the run. */
const uniquePrefix = (): string => randomUUID().slice(0, 8);

async function newSeries(url: string): Promise<Series> {
  const prefix = uniquePrefix();
  const options = { format: `${prefix}-{scope}-{YYYY}-{n:9}`, timeZone: 'Europe/Berlin', gapless: true };
  const series = createAllocator({ url }).series(prefix, { ...options, reset: 'year' });
  await series.ready();
  return series;
}

export const gapless: Entrant = async ({ url, variant = '1 1' }) => {
  const series = await newSeries(url);
  return invoicing(url, variant, (tx, scope) => series.next({ tx, scope }));
};

export const keyed: Entrant = async ({ url }) => {
  const series = await newSeries(url);
  return invoicing(url, '1 1', (tx, scope) => series.next({ tx, scope, key: randomUUID() }));
};

export const keyedByHand: Entrant = async ({ url }) => {
  const prefix = uniquePrefix();
  return invoicing(url, '1 1', async (client, scope) => {
    const number = await drawByHand(client, prefix, scope);
    await client.query('INSERT INTO invoice_keys VALUES ($1, $2, $3)', [scope, randomUUID(), number]);
    return number;
  });
};

async function drawByHand(client: pg.Client, prefix: string, scope: string): Promise<string> {
  const { rows } = await client.query('UPDATE invoice_counters SET n = n + 1 WHERE scope = $1 RETURNING n', [scope]);
  return `${prefix}-${scope}-${new Date().getFullYear()}-${rows[0].n.padStart(9, '0')}`;
}

export const byHand: Entrant = async ({ url, variant = '1 1' }) => {
  const prefix = uniquePrefix();
  return invoicing(url, variant, (client, scope) => drawByHand(client, prefix, scope));
};
