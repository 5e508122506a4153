import { tracingChannel } from 'node:diagnostics_channel';
import { expect, it, onTestFinished } from 'vitest';
import { postgresStore } from '../../src/index.js';
import { allocator } from '../support/databases.js';
import { failureOf } from '../support/ids.js';
import { MemoryStore } from '../support/memory-store.js';

it('publishes each reservation for tracers', async () => {
  const seen = [];
  const subscribers = {
    asyncEnd: ({ sequence, size, result, error }) => seen.push([sequence, size, result?.last ?? error.code]),
  };
  tracingChannel('idframe:reserve').subscribe(subscribers);
  onTestFinished(() => tracingChannel('idframe:reserve').unsubscribe(subscribers));
  const orders = allocator({ store: new MemoryStore() }).sequence('s', { max: 5 });
  await orders.lease(5);
  await failureOf(orders.lease(1));
  expect(seen).toEqual([
    ['s', 5, 5n],
    ['s', 1, 'EXHAUSTED'],
  ]);
});

it('does not take a TypeError inside the process for an outage', async () => {
  const orders = allocator({ store: postgresStore({ connection: () => undefined.host }) }).sequence('s');
  expect(await failureOf(orders.next())).toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringContaining('A TypeError was thrown in this process'),
  });
  expect(orders.stats().failures).toBe(1);
});
