import type { Request } from './request.js';
import type { Cutoffs } from './request-queue.js';

/** Making a row takes three, and each may have to wait for a connection. */
const ROUND_TRIPS_FOR_A_CALL = 5;

/** How long a store has taken of late, and what time its requests therefore need. */
export class RoundTrips {
  /** With next to no load. */
  idleMs = Number.POSITIVE_INFINITY;
  #meanMs = 0;
  #latestMs = 0;
  readonly #timeoutMs: number;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  record(ms: number, wasIdle: boolean): void {
    this.#meanMs += (ms - this.#meanMs) / 4;
    this.#latestMs = ms;
    // A store that stays slow while it is idle has moved further away.
    this.idleMs = Math.min(ms, wasIdle ? this.idleMs * 1.5 + 1 : this.idleMs);
  }

  cutoffs(now: number): Cutoffs {
    const within = (ms: number): number => now + Math.max(this.#timeoutMs / 100, Math.min(ms, this.#timeoutMs / 2));
    return {
      shed: within(Math.min(this.#meanMs, this.#latestMs)),
      late: within(ROUND_TRIPS_FOR_A_CALL * this.#meanMs),
    };
  }

  /**
   * An attempt's own limit. A first try gets half of `timeoutMs`, which leaves room to replace a silent connection. No try
   * gets more than its calls have left, but for the little in which an answer usually comes: to give up costs the connection.
   */
  attemptLimit(requests: readonly Request[], now: number): number {
    const timeoutMs = this.#timeoutMs;
    const { mayRetry, failures } = (requests[0] as Request).deadline;
    const leftMs = requests.reduce((latest, { deadline }) => Math.max(latest, deadline.expiresAt), now) - now;
    const shareMs = Math.min(leftMs, mayRetry && failures === 0 ? timeoutMs / 2 : timeoutMs);
    return Math.ceil(Math.min(timeoutMs, Math.max(shareMs, timeoutMs / 10, 3 * this.#meanMs, 1.5 * this.#latestMs)));
  }
}
