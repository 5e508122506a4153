import { Allocator } from './allocator/allocator.js';
import { Attempts } from './allocator/attempts.js';
import { type IdframeError, invalid } from './errors.js';
import { DEFAULT_MAX_WAITERS, DEFAULT_TIMEOUT_MS, MAX_TIMEOUT_MS } from './limits.js';
import { createStore, STORE_KEYS, type StoreOptions } from './stores/create-store.js';
import type { FrameStore } from './stores/frame-store.js';
import { checkBoolean, checkInteger, checkKeys } from './validate.js';

export interface AllocatorOptions extends StoreOptions {
  /** A database's connection string, `sqlite:PATH`, or the URLs of the service's replicas. */
  url?: string | readonly string[];
  /** In place of `url`. The allocator closes it. */
  store?: FrameStore;
  /** Create the table and missing rows. Default true, but false with another system's layout. */
  create?: boolean;
  /** The longest a call waits, retries included. Default 10,000. */
  timeoutMs?: number;
  /** How many calls may wait on one sequence before more get `OVERLOADED`. Default 100,000. */
  maxWaiters?: number;
  /** Hears of every failed attempt on a sequence, also of background refills that no caller sees. */
  onError?: (error: IdframeError, sequence: string) => void;
}

const KEYS = ['url', 'store', 'create', 'timeoutMs', 'maxWaiters', 'onError', ...STORE_KEYS];
const STORE_METHODS = ['reserve', 'create', 'advance', 'read', 'list', 'close'] as const;

/** Checks the options and returns at once. The first call that needs the database connects to it. */
export function createAllocator(options: AllocatorOptions): Allocator {
  checkKeys('createAllocator()', options, KEYS);
  const { url, store: given, create, timeoutMs, maxWaiters, onError, ...storeOptions } = options;
  if ((url === undefined) === (given === undefined)) {
    throw invalid(
      "createAllocator() needs either url, such as 'sqlite:ids.db', or store. Is an environment variable unset?",
    );
  }
  if (onError !== undefined && typeof onError !== 'function') throw invalid('onError must be a function.');
  const store = url === undefined ? checkStore(given, storeOptions) : createStore(url, storeOptions);
  return new Allocator({
    store,
    attempts: new Attempts(checkInteger('timeoutMs', timeoutMs ?? DEFAULT_TIMEOUT_MS, 1, MAX_TIMEOUT_MS)),
    create: checkBoolean('create', create ?? !store.isForeign),
    maxWaiters: checkInteger('maxWaiters', maxWaiters ?? DEFAULT_MAX_WAITERS, 1, 10_000_000),
    onError,
    openStore: createStore,
  });
}

function checkStore(store: FrameStore | undefined, storeOptions: StoreOptions): FrameStore {
  const misplaced = STORE_KEYS.find((key) => storeOptions[key] !== undefined);
  if (misplaced)
    throw invalid(`${misplaced} has no effect beside store. Give it to the function that makes the store.`);
  const missing = STORE_METHODS.find((method) => typeof store?.[method] !== 'function');
  if (missing || !store) throw invalid(`store must be a FrameStore, but has no method ${missing}().`);
  return store;
}
