import { OpenSequences } from './allocator/open-sequences.js';
import { type IdframeError, invalid } from './errors.js';
import { DEFAULT_MAX_WAITERS, DEFAULT_TIMEOUT_MS, MAX_TIMEOUT_MS } from './limits.js';
import { openWitness, type WitnessOptions } from './open-witness.js';
import { Allocator } from './public-allocator.js';
import { WORK_ENDS_WITH_REQUEST } from './runtime.js';
import { Clock } from './scheduling/clock.js';
import { Counters } from './scheduling/counters.js';
import { Dispatcher } from './scheduling/dispatcher.js';
import { createStore, STORE_KEYS, type StoreOptions } from './stores/create-store.js';
import { checkStoreMethods, concurrencyOf, type FrameStore } from './stores/frame-store.js';
import { checkBoolean, checkInteger, checkKeys } from './validate.js';
import { Witness } from './witness/witness.js';

/** Give either `url` or `store`. An unknown option is an error, here and everywhere else. */
export interface AllocatorOptions extends StoreOptions, WitnessOptions {
  /** A database's connection string, `sqlite:PATH`, or the URLs of the service's replicas. */
  url?: string | readonly string[];
  /**
   * In place of `url`: `memoryStore()`, a store with the driver's own options, or your own. The allocator closes it.
   */
  store?: FrameStore;
  /** Whether to create the table and missing rows. Default true, but false with a `layout`. */
  create?: boolean;
  /** The longest that a call waits, with all its steps and retries. Default 10,000. */
  timeoutMs?: number;
  /** How many calls may wait on one sequence. More get `OVERLOADED`. Default 100,000. */
  maxWaiters?: number;
  /**
   * Whether to fetch the next frame ahead of need. With false, no work outlives its call. Default true, but false in
   * workerd.
   */
  prefetch?: boolean;
  /** Called for each failed attempt, also in the background, and for each repair and warning. */
  onError?: (error: IdframeError, sequence: string) => void;
}

const KEYS = [
  'url',
  'store',
  'create',
  'timeoutMs',
  'maxWaiters',
  'prefetch',
  'onError',
  'witness',
  'witnessTable',
  ...STORE_KEYS,
];

/**
 * Makes an allocator. Make one for each process, and share it. It connects at the first call that needs the database.
 *
 * @example
 * ```js
 * const local = createAllocator({ url: 'sqlite:ids.db', timeoutMs: 5000 });
 * console.log(await local.sequence('orders').next()); // 1
 * ```
 */
export function createAllocator(options: AllocatorOptions): Allocator {
  checkKeys('createAllocator()', options, KEYS);
  const {
    url,
    store: given,
    create,
    timeoutMs,
    maxWaiters,
    prefetch,
    onError,
    witness,
    witnessTable,
    ...storeOptions
  } = options;
  if ((url === undefined) === (given === undefined)) {
    throw invalid(
      "createAllocator() needs either url, such as 'sqlite:ids.db', or store. Is an environment variable unset?",
    );
  }
  if (onError !== undefined && typeof onError !== 'function') throw invalid('onError must be a function.');
  const store = url === undefined ? checkStore(given, options) : createStore(url, storeOptions);
  const prefetches = checkBoolean('prefetch', prefetch ?? !WORK_ENDS_WITH_REQUEST);
  const clock = new Clock(checkInteger('timeoutMs', timeoutMs ?? DEFAULT_TIMEOUT_MS, 1, MAX_TIMEOUT_MS), prefetches);
  const counters = new Counters(store, new Dispatcher(clock, concurrencyOf(store)));
  const witnessStore = openWitness({ witness, witnessTable }, { ...storeOptions, store, url });
  const second = witnessStore && new Witness(witnessStore, counters);
  const sequences = new OpenSequences({
    clock,
    counters,
    marks: second?.marksFor(),
    create: checkBoolean('create', create ?? !store.isForeign),
    prefetch: prefetches,
    maxWaiters: checkInteger('maxWaiters', maxWaiters ?? DEFAULT_MAX_WAITERS, 1, 10_000_000),
    onError,
  });
  return new Allocator(sequences, second);
}

function checkStore(store: FrameStore | undefined, options: AllocatorOptions): FrameStore {
  const isForWitness = (key: string): boolean => key === 'allowUnsafeDatabase' && typeof options.witness === 'string';
  const misplaced = STORE_KEYS.find((key) => options[key] !== undefined && !isForWitness(key));
  if (misplaced)
    throw invalid(`${misplaced} has no effect beside store. Give it to the function that makes the store.`);
  return checkStoreMethods('store', store);
}
