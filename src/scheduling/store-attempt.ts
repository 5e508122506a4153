import type { Attempt } from '../stores/frame-store.js';
import type { Alarm, Clock } from './clock.js';
import type { Request } from './request.js';

/** How an attempt treats a locked row: a batch passes over it, and a single request waits for it or gives up at once. */
export type Mode = 'batch' | 'wait' | 'no wait' | 'scan';

/** One attempt at the store, for one request or for a batch. */
export class StoreAttempt implements Attempt {
  readonly requests: readonly Request[];
  readonly mode: Mode;
  readonly timeoutMs: number;
  readonly isBlocked: boolean;
  readonly startedAt: number;
  /** On the machine's clock, which runs on while the process is suspended. */
  readonly realDeadline: number;
  readonly alarm: Alarm;
  suspected: string | undefined;
  /** A batch's size; else how many attempts were at the store once it had started. */
  load = 0;
  /** The store had next to nothing else to do. */
  isStoreIdle = false;
  readonly #clock: Clock;
  /** Undefined once abandoned. */
  #listeners: (() => void)[] | undefined = [];

  constructor(requests: readonly Request[], mode: Mode, timeoutMs: number, now: number, onExpiry: () => void) {
    const { deadline, isBlocked } = requests[0] as Request;
    this.requests = requests;
    this.mode = mode;
    this.timeoutMs = timeoutMs;
    this.isBlocked = isBlocked;
    this.startedAt = now;
    this.realDeadline = performance.now() + timeoutMs;
    this.alarm = { rank: now + timeoutMs, slot: -1, holdsProcess: true, ring: onExpiry };
    this.#clock = deadline.clock;
  }

  get noWait(): boolean {
    return this.mode === 'no wait';
  }

  get isScan(): boolean {
    return this.mode === 'scan';
  }

  /** A statement that is slow would be as slow again, so it may use nearly all the time that its call has. */
  get longestBlockMs(): number {
    const leftMs = (this.requests[0] as Request).deadline.expiresAt - this.startedAt;
    return Math.max(this.timeoutMs, leftMs * 0.95);
  }

  onAbandon(listener: () => void): void {
    if (this.#listeners) this.#listeners.push(listener);
    else listener();
  }

  suspect(cause: string | undefined): void {
    this.suspected = cause;
  }

  blockedThread(ms: number): void {
    this.#clock.countBlocked(ms);
  }

  abandon(): void {
    const listeners = this.#listeners ?? [];
    this.#listeners = undefined;
    for (const listener of listeners) listener();
  }
}
