import { closed, IdframeError, messageOf } from '../errors.js';
import type { Attempt } from '../stores/frame-store.js';

export type Operation<T> = (attempt: Attempt) => Promise<T>;

const FIRST_BACKOFF_MS = 10;
const LONGEST_BACKOFF_MS = 1000;
const USUAL_SILENCE = 'Check that it is running and reachable, and not held up by a lock or a synchronous standby.';

/** Doubles with each failure. Half of it is random, so that clients which failed together do not return together. */
export function backoffMs(failures: number): number {
  const ceiling = Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (failures - 1));
  return ceiling / 2 + (Math.random() * ceiling) / 2;
}

/** The pause alone never keeps the process alive: a caller's deadline does. */
export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms).unref());
}

export function timedOut(what: string, timeoutMs: number, last: IdframeError | undefined): IdframeError {
  const reason = last?.message ?? 'The store has not answered. Check that it is running, or raise timeoutMs.';
  return new IdframeError('UNAVAILABLE', `${what} within ${timeoutMs} ms. ${reason}`, { cause: last?.cause ?? last });
}

function asIdframeError(error: unknown): IdframeError {
  if (error instanceof IdframeError) return error;
  return new IdframeError('UNAVAILABLE', `The store failed: ${messageOf(error)}`, { cause: error });
}

class RunningAttempt implements Attempt {
  readonly timeoutMs: number;
  suspected: string | undefined;
  /** Undefined once abandoned. */
  #listeners: (() => void)[] | undefined = [];

  constructor(timeoutMs: number) {
    this.timeoutMs = timeoutMs;
  }

  onAbandon(listener: () => void): void {
    if (this.#listeners) this.#listeners.push(listener);
    else listener();
  }

  suspect(cause: string | undefined): void {
    this.suspected = cause;
  }

  abandon(): void {
    const listeners = this.#listeners ?? [];
    this.#listeners = undefined;
    for (const listener of listeners) listener();
  }
}

/** Puts time limits on one allocator's store operations, and ends them all when it closes. */
export class Attempts {
  readonly timeoutMs: number;
  readonly #stoppers = new Set<(error: IdframeError) => void>();
  #closed = false;

  constructor(timeoutMs: number) {
    this.timeoutMs = timeoutMs;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /**
   * One attempt. A first try gets half the time, which leaves room to replace a silent connection; later
   * tries get all of it, so that a slow database is still usable. A result that comes too late is dropped.
   */
  once<T>(operation: Operation<T>, isFirstTry: boolean): Promise<T> {
    const timeoutMs = isFirstTry ? Math.ceil(this.timeoutMs / 2) : this.timeoutMs;
    const silence = (cause = USUAL_SILENCE): IdframeError =>
      new IdframeError('UNAVAILABLE', `The store did not answer in ${timeoutMs} ms. ${cause}`);
    return this.#bounded(timeoutMs, silence, operation);
  }

  /** Tries again while the failure is a passing one, for `timeoutMs` in all. */
  retry<T>(what: string, tryOnce: (isFirstTry: boolean, isWanted: () => boolean) => Promise<T>): Promise<T> {
    let last: IdframeError | undefined;
    const giveUp = (): IdframeError => timedOut(`Could not ${what}`, this.timeoutMs, last);
    return this.#bounded(this.timeoutMs, giveUp, async (whole) => {
      let wanted = true;
      whole.onAbandon(() => {
        wanted = false;
      });
      for (let failures = 0; wanted; await pause(backoffMs(++failures))) {
        try {
          return await tryOnce(failures === 0, () => wanted);
        } catch (error) {
          last = asIdframeError(error);
          if (!last.retryable) throw last;
        }
      }
      throw giveUp();
    });
  }

  run<T>(what: string, operation: Operation<T>): Promise<T> {
    return this.retry(what, (isFirstTry) => this.once(operation, isFirstTry));
  }

  close(): void {
    this.#closed = true;
    for (const stop of this.#stoppers) stop(closed());
  }

  #bounded<T>(timeoutMs: number, expired: (suspected?: string) => IdframeError, operation: Operation<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw closed();
      const attempt = new RunningAttempt(timeoutMs);
      const finish = (): void => {
        clearTimeout(timer);
        this.#stoppers.delete(stop);
      };
      const stop = (error: IdframeError): void => {
        finish();
        reject(error);
        attempt.abandon();
      };
      const fail = (error: unknown): void => {
        finish();
        reject(asIdframeError(error));
      };
      const timer = setTimeout(() => stop(expired(attempt.suspected)), timeoutMs);
      this.#stoppers.add(stop);
      try {
        operation(attempt).then((value) => {
          finish();
          resolve(value);
        }, fail);
      } catch (error) {
        fail(error);
      }
    });
  }
}
