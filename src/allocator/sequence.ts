import type { IdframeError } from '../errors.js';
import type { IdInput } from '../validate.js';

export interface CallOptions {
  /**
   * Aborts the wait. The call rejects with the signal's reason. An aborted draw uses no ID, unless it has a `key`:
   * repeat that draw with the same key. An aborted change may still be made.
   */
  signal?: AbortSignal;
}

/** This allocator's view of one sequence. Reading it asks no database. */
export interface SequenceStats {
  /** IDs handed out, leased ones included. */
  issued: number;
  /** IDs in memory. */
  buffered: number;
  /** Reservations that succeeded. */
  reservations: number;
  /** Calls of `next()` and `take()` that found the buffer short. */
  waits: number;
  /** How long those calls have waited, added up. It is always set. */
  waitedMs?: number; // Optional only so that stand-ins written without it compile.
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
  /**
   * Draws one ID. Calls are served in order.
   *
   * @example
   * ```js
   * console.log(await orders.next()); // 1
   * ```
   */
  next(options?: CallOptions): Promise<Id>;
  /**
   * Draws one ID from memory, which is the fastest way in a loop. If there is none, it returns undefined, and starts a
   * refill unless `prefetch` is off. It never throws: `next()` tells what is wrong.
   *
   * @example
   * ```js
   * console.log(orders.tryNext() ?? (await orders.next())); // 1
   * ```
   */
  tryNext(): Id | undefined;
  /**
   * Draws 0 to 1,000,000 IDs, all or none. They ascend, but are not always consecutive. It needs one reservation at
   * most, after any that is under way.
   *
   * @example
   * ```js
   * console.log(await orders.take(3)); // [ 1, 2, 3 ]
   * ```
   */
  take(count: number, options?: CallOptions): Promise<Id[]>;
  /**
   * Reserves a range straight from the store, for you to hand out. `size` defaults to the row's frame size. The range
   * is shorter than asked near the last ID, above the service's limit, and after a repair.
   *
   * @example
   * ```js
   * const { first, last } = await orders.lease(1000);
   * console.log(first, last); // 1 1000
   * ```
   */
  lease(size?: number, options?: CallOptions): Promise<{ first: Id; last: Id }>;
  /** As a callback, such as of `map`, which passes an index as well. */
  lease(size?: number): Promise<{ first: Id; last: Id }>;
  /**
   * Raises the counter, and never lowers it. The next ID here is at least `id`. So is every frame that anyone reserves
   * from now on.
   *
   * @example
   * ```js
   * await orders.advanceTo(5000);
   * console.log(await orders.next()); // 5000
   * ```
   */
  advanceTo(id: IdInput, options?: CallOptions): Promise<void>;
  /** As a callback, such as of `map`, which passes an index as well. */
  advanceTo(id: IdInput): Promise<void>;
  /**
   * Drops the buffer, and forgets how far the counter had come. That lifts a `REWOUND` refusal, so raise the counter
   * first.
   *
   * @example
   * ```js
   * await orders.advanceTo(1001);
   * orders.reset();
   * console.log(await orders.next()); // 1001
   * ```
   */
  reset(): void;
  /**
   * Shows what this allocator has done with the sequence, without asking the database.
   *
   * @example
   * ```js
   * await orders.next();
   * console.log(orders.stats().issued, orders.stats().buffered); // 1 49
   * ```
   */
  stats(): SequenceStats;
}
