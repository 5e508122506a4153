import { getEventListeners } from 'node:events';
import { expect, it } from 'vitest';
import { memoryStore } from '../../src/index.js';
import { allocator } from '../support/databases.js';
import { failureOf, fixedFrames, range } from '../support/ids.js';
import { ROOT, succeed } from '../support/programs.js';

/** Runs `work` on the built library, and gives how many of the objects that it passed to `watch` are still in memory. */
async function survivorsOf(work: string) {
  const source = `const { createAllocator, memoryStore } = await import('./dist/index.js');
    const ids = createAllocator({ store: memoryStore() });
    const watched = [];
    const watch = (object) => watched.push(new WeakRef(object)) && object;
    await (async () => { ${work} })();
    for (let round = 0; round < 3; round++) await new Promise((resolve) => setTimeout(resolve, 20)).then(gc);
    console.log(watched.filter((ref) => ref.deref()).length);
    await ids.close();`;
  return Number(await succeed(process.execPath, ['--expose-gc', '--input-type=module', '-e', source], { cwd: ROOT }));
}

it('keeps no signal of a call that has ended', async () => {
  const work = `const shutdown = (globalThis.shutdown = new AbortController());
    const [sequence, series] = [ids.sequence('s', { frameSize: 1, maxFrameSize: 1 }), ids.series('t', { format: '{n}' })];
    const options = () => ({ signal: watch(AbortSignal.any([shutdown.signal])) });
    for (let count = 0; count < 500; count++)
      await Promise.all([sequence.next(options()), sequence.take(3, options()), sequence.lease(1, options()), series.next(options())]);`;
  expect(await survivorsOf(work)).toBe(0);
});

it('puts one listener on a signal that many calls share, and takes it off again', async () => {
  const sequence = allocator({ store: memoryStore() }).sequence('s', fixedFrames(1));
  const { signal } = new AbortController();
  const calls = Promise.all(range(1, 50).flatMap(() => [sequence.next({ signal }), sequence.lease(1, { signal })]));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  await calls;
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  expect(await failureOf(sequence.advanceTo(9, { signal: AbortSignal.abort('enough') }))).toBe('enough');
  expect((await failureOf(sequence.lease(1, { signal: 'soon' }))).message).toMatch(/must be an AbortSignal/);
});

it.each([
  ['releases a series that is forgotten', 'ids.forget(name);', 0],
  ['control: keeps one that is not', '', 200],
])('%s', async (_, then, survivors) => {
  const work = `for (let tenant = 0; tenant < 200; tenant++) {
      const name = 'tenant-' + tenant;
      await watch(ids.series(name, { format: tenant + '-{YYYY}-{n}', reset: 'year', timeZone: 'Europe/Berlin' })).next();
      ${then}
    }`;
  expect(await survivorsOf(work)).toBe(survivors);
});

it('forgets a sequence before a series of the same name, whose old handle goes on working', async () => {
  const ids = allocator({ store: memoryStore() });
  const series = ids.series('both', { format: 'N{n}', frameSize: 10 });
  await Promise.all([series.next(), ids.sequence('both').next()]);
  expect([ids.forget('both'), await series.next()]).toEqual([true, 'N2']);
  expect([ids.forget('both'), await series.next(), await ids.series('both').next()]).toEqual([true, 'N11', 'N12']);
});
