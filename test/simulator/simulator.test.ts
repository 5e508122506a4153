import { describe, expect, it } from 'vitest';
import { createAllocator, IdframeError } from '../../src/index.js';
import { range } from '../support/ids.js';
import { PROGRESS, SAFETY } from './checks.js';
import { overloadCases, servedShare } from './overload.js';
import { simulate } from './simulate.js';

it('finds nothing wrong in 400 seeds', async () => {
  let drawn = 0;
  for (const seed of range(1, 400)) {
    const { calls, violations } = await simulate(seed);
    expect(violations, `npm run simulate -- --seed ${seed}`).toEqual([]);
    drawn += calls.filter(({ ids }) => ids?.length > 0).length;
  }
  expect(drawn).toBeGreaterThan(5000);
});

it('replays a seed exactly', async () => {
  const story = async (seed) => (await simulate(seed)).calls.map(({ at, endedAt, ids }) => [at, endedAt, ids]);
  expect(await story(7)).toEqual(await story(7));
  expect(await story(7)).not.toEqual(await story(8));
});

describe('control:', () => {
  const withStore = (change) => (options) =>
    createAllocator({ ...options, witness: undefined, store: { ...options.store, ...change(options.store) } });
  const withAllocator = (change) => (options) => {
    const ids = createAllocator(options);
    return Object.assign(ids, change(ids, options));
  };
  const withHandles = (change) =>
    withAllocator((ids) => {
      const sequence = ids.sequence.bind(ids);
      return {
        sequence: (...args) => Object.assign(sequence(...args), change(Object.getPrototypeOf(sequence(...args)))),
      };
    });

  /** For each check, an allocator with the very flaw that it looks for. */
  const FLAWED = {
    'no repeat': withStore((store) => ({
      reserveMany: undefined,
      reserve: (...args) => store.reserve(...args).then((frame) => ({ ...frame, last: frame.last + 20n })),
    })),
    'ascending order': withHandles(({ take }) => ({
      async take(...args) {
        return (await take.apply(this, args)).reverse();
      },
    })),
    'nothing below a floor': withHandles(() => ({ advanceTo: async () => {} })),
    'each call ends in time': (options) => createAllocator({ ...options, timeoutMs: options.timeoutMs + 10 }),
    'no store call after close': withAllocator((_, { store }) => ({ close: () => store.close() })),
    'no more attempts than the store allows': withStore(() => ({ concurrency: 100 })),
    'no false alarm': withAllocator((_, { onError }) => onError(new IdframeError('REWOUND', 'went back'), 'a')),
    'an idle process can exit': withAllocator(() => ({ timer: setTimeout(() => {}, 1e9) })),
    'all recovers': withStore((store) => {
      let failure;
      const reserve = (...args) =>
        store.reserve(...args).catch((error) => {
          if (!error.code) failure = error;
          throw error;
        });
      return { reserveMany: undefined, reserve: (...args) => (failure ? Promise.reject(failure) : reserve(...args)) };
    }),
  };

  it.each(Object.keys({ ...SAFETY, ...PROGRESS }))('the check "%s" can fail', async (name) => {
    let found;
    for (let seed = 1; seed <= 400 && !found; seed++)
      found = (await simulate(seed, FLAWED[name])).violations.find(({ check }) => check === name);
    expect(found).toBeDefined();
  });
});

it.each(overloadCases([4]))('serves 70% of $title', async (load) => {
  expect(await servedShare(load)).toBeGreaterThanOrEqual(0.7);
});
