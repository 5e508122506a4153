import type { IdframeError } from '../errors.js';
import type { IdInput } from '../validate.js';

export interface CallOptions {
  /** Ends the wait, and the call rejects with the signal's reason. A draw then uses up no ID; a change may still be made. */
  signal?: AbortSignal;
}

/** This allocator's view of one sequence. Reading it asks no database. */
export interface SequenceStats {
  /** IDs handed out, leased ones included. */
  issued: number;
  buffered: number;
  /** Reservations that succeeded. */
  reservations: number;
  /** Calls that have had to wait for a reservation. */
  waits: number;
  /** How long those have waited, added up. Always set; optional only so that stand-ins written without it compile. */
  waitedMs?: number;
  /** Calls that wait now, leases and advances included. */
  waiting: number;
  /** Attempts at the store that failed. */
  failures: number;
  /** With a witness: how often the counter was found to have gone back, and was put right. */
  repairs: number;
  /** With a witness: frames that became gaps, because a later one was claimed first. */
  framesLost: number;
  /** IDs that nobody had reserved at the last reservation; undefined before the first. */
  headroom: bigint | undefined;
  /** Whether `lastError` still holds: no reservation has succeeded since. */
  failing: boolean;
  lastError: IdframeError | undefined;
}

/** A named counter. Its IDs ascend in the order of the calls, and none is ever issued twice. */
export interface Sequence<Id extends number | bigint = number> {
  readonly name: string;
  next(options?: CallOptions): Promise<Id>;
  /** An ID from memory, or undefined, having started a refill unless `prefetch` is off. Never throws: `next()` tells what is wrong. */
  tryNext(): Id | undefined;
  /** `count` IDs (0 to 1,000,000), ascending but not always consecutive. All of them or none. */
  take(count: number, options?: CallOptions): Promise<Id[]>;
  /**
   * Reserves a range straight from the store, past the buffer, for the caller to hand out. `size` defaults
   * to the row's frame size. The range is shorter where the last ID, or the service's limit, is near, and after a repair.
   */
  lease(size?: number, options?: CallOptions): Promise<{ first: Id; last: Id }>;
  /** As a callback, such as of `map`, which passes an index as well. */
  lease(size?: number): Promise<{ first: Id; last: Id }>;
  /** The next ID here, and every frame reserved from now on, is at least `id`. Never lowers the counter. */
  advanceTo(id: IdInput, options?: CallOptions): Promise<void>;
  advanceTo(id: IdInput): Promise<void>;
  /** Forgets what is buffered and what was seen, which lifts a `REWOUND` refusal. */
  reset(): void;
  stats(): SequenceStats;
}
