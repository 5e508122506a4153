export interface Waiter {
  /** How many IDs it needs. */
  readonly count: number;
  readonly deadline: number;
  /** Takes its IDs from the buffer and resolves. */
  serve(): void;
  reject(error: unknown): void;
}

interface Link {
  readonly waiter: Waiter;
  previous: Link | undefined;
  following: Link | undefined;
  stopListening: (() => void) | undefined;
}

/** Calls that wait for IDs, first come, first served. All wait equally long, so one timer covers them. */
export class Waiters {
  #head: Link | undefined;
  #tail: Link | undefined;
  #timer: NodeJS.Timeout | undefined;
  readonly #timeoutError: () => Error;
  readonly #onLeave: () => void;
  length = 0;
  /** The IDs that all of them need together. */
  demand = 0;

  /** `onLeave` runs after a waiter gave up, since those behind it may now be served. */
  constructor(timeoutError: () => Error, onLeave: () => void) {
    this.#timeoutError = timeoutError;
    this.#onLeave = onLeave;
  }

  get first(): Waiter | undefined {
    return this.#head?.waiter;
  }

  add(waiter: Waiter, signal: AbortSignal | undefined): void {
    const link: Link = { waiter, previous: this.#tail, following: undefined, stopListening: undefined };
    if (signal) {
      const abort = (): void => {
        this.#remove(link).reject(signal.reason);
        this.#onLeave();
      };
      link.stopListening = onAbort(signal, abort);
    }
    if (this.#tail) this.#tail.following = link;
    else this.#head = link;
    this.#tail = link;
    this.length++;
    this.demand += waiter.count;
    this.#watch();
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
      clearTimeout(this.#timer);
      this.#timer = undefined;
    }
    return link.waiter;
  }

  #watch(): void {
    if (!this.#head) return;
    this.#timer ??= setTimeout(() => this.#expire(), Math.max(1, this.#head.waiter.deadline - performance.now()));
  }

  #expire(): void {
    this.#timer = undefined;
    const now = performance.now();
    let error: Error | undefined;
    while (this.#head && this.#head.waiter.deadline <= now) {
      error ??= this.#timeoutError();
      this.#remove(this.#head).reject(error);
      this.#onLeave();
    }
    this.#watch();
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
