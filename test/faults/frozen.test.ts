import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, vi } from 'vitest';
import { allocator, onEach } from '../support/databases.js';
import { drawInTurn, failureOf, fixedFrames } from '../support/ids.js';
import { MemoryStore } from '../support/memory-store.js';
import { launchScript } from '../support/programs.js';
import { proxied } from '../support/proxied.js';
import { eventually } from '../support/system.js';

onEach(['postgres'], 'a process that is stopped for longer than timeoutMs', (sandbox) => {
  it.each(['next()', 'lease(10).then(({ first }) => first)'])(
    'still serves the %s that waited, and blames no store',
    async (call) => {
      const db = await sandbox();
      const { proxy, url } = await proxied(db.url);
      const source = `const ids = idframe.createAllocator({ ...data, timeoutMs: 3000, onError: (error) => console.log(error.message) });
      const orders = ids.sequence('s', { frameSize: 10 });
      await orders.lease(10);
      process.once('SIGUSR2', () => orders.${call}.then(console.log).finally(() => process.exit()));
      console.log('ready');
      setTimeout(() => {}, 60000);`;
      const { child, output, finished } = launchScript(source, { url, table: db.table });
      await eventually(() => output.stdout);
      const lost = proxy.loseAnswerTo(/UPDATE|idframe\d/, 'silence');
      child.kill('SIGUSR2');
      await lost;
      child.kill('SIGSTOP');
      await sleep(3500);
      child.kill('SIGCONT');
      expect(await finished).toMatchObject({ status: 0, stdout: 'ready\n21\n' });
    },
  );
});

it('with prefetch off, starts no work but for a call that waits, and ends it with that call', async () => {
  const store = new MemoryStore();
  const orders = allocator({ store, prefetch: false }).sequence('s', fixedFrames(10));
  expect(orders.tryNext()).toBeUndefined();
  await drawInTurn(orders, 10);
  expect([orders.tryNext(), await sleep(20), store.requests]).toEqual([undefined, undefined, [10]]);

  const abandoned = vi.fn();
  store.reserve = (_name, _request, attempt) => new Promise(() => attempt.onAbandon(abandoned));
  await failureOf(orders.next({ signal: AbortSignal.timeout(20) }));
  expect(abandoned).toHaveBeenCalledOnce();
});
