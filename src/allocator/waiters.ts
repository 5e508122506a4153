import type { Alarm, Clock } from '../scheduling/clock.js';

export interface Waiter {
  /** How many IDs it needs. */
  readonly count: number;
  readonly deadline: number;
  /** Takes its IDs from the buffer and resolves. */
  serve(): void;
  reject(error: unknown): void;
}

export interface WaitersOwner {
  timeoutError(): Error;
  /** Runs after a waiter gave up, since those behind it may now be served. */
  waiterLeft(): void;
}

interface Link {
  readonly waiter: Waiter;
  previous: Link | undefined;
  following: Link | undefined;
  stopListening: (() => void) | undefined;
}

/** Calls that wait for IDs, first come, first served. All wait equally long, so one alarm covers them. */
export class Waiters {
  #head: Link | undefined;
  #tail: Link | undefined;
  #alarm: Alarm | undefined;
  readonly #clock: Clock;
  readonly #owner: WaitersOwner;
  length = 0;
  /** The IDs that all of them need together. */
  demand = 0;

  constructor(clock: Clock, owner: WaitersOwner) {
    this.#clock = clock;
    this.#owner = owner;
  }

  /** When the last of them gives up. */
  get lastDeadline(): number | undefined {
    return this.#tail?.waiter.deadline;
  }

  get first(): Waiter | undefined {
    return this.#head?.waiter;
  }

  add(waiter: Waiter, signal: AbortSignal | undefined, now: number): void {
    const link: Link = { waiter, previous: this.#tail, following: undefined, stopListening: undefined };
    if (signal) {
      const abort = (): void => {
        this.#remove(link).reject(signal.reason);
        this.#owner.waiterLeft();
      };
      link.stopListening = onAbort(signal, abort);
    }
    if (this.#tail) this.#tail.following = link;
    else this.#head = link;
    this.#tail = link;
    this.length++;
    this.demand += waiter.count;
    this.#watch(now);
  }

  shift(): Waiter | undefined {
    return this.#head && this.#remove(this.#head);
  }

  rejectAll(error: Error): void {
    while (this.#head) this.#remove(this.#head).reject(error);
  }

  #remove(link: Link): Waiter {
    if (link.previous) link.previous.following = link.following;
    else this.#head = link.following;
    if (link.following) link.following.previous = link.previous;
    else this.#tail = link.previous;
    link.stopListening?.();
    this.demand -= link.waiter.count;
    if (--this.length === 0) {
      this.#clock.cancel(this.#alarm);
      this.#alarm = undefined;
    }
    return link.waiter;
  }

  #watch(now: number): void {
    if (!this.#head) return;
    this.#alarm ??= this.#clock.at(this.#head.waiter.deadline, now, () => this.#expire());
  }

  #expire(): void {
    this.#alarm = undefined;
    const now = this.#clock.now();
    let error: Error | undefined;
    while (this.#head && this.#head.waiter.deadline <= now) {
      error ??= this.#owner.timeoutError();
      this.#remove(this.#head).reject(error);
      this.#owner.waiterLeft();
    }
    this.#watch(now);
  }
}

const abortListeners = new WeakMap<AbortSignal, Set<() => void>>();

/** One real listener for each signal: Node warns past ten, and a burst of calls often shares one signal. */
function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = abortListeners.get(signal) ?? new Set();
  if (!abortListeners.has(signal)) {
    abortListeners.set(signal, listeners);
    const notifyLastFirst = (): void => {
      // Were the first to leave first, those behind it could be served although they are aborted too.
      for (const notify of [...listeners].reverse()) if (listeners.has(notify)) notify();
    };
    signal.addEventListener('abort', notifyLastFirst, { once: true });
  }
  listeners.add(listener);
  return () => listeners.delete(listener);
}
