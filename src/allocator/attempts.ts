import { closed, IdframeError } from '../errors.js';
import { type Alarm, Clock } from '../scheduling/clock.js';
import { Backlog, type Errand } from '../scheduling/errand.js';
import { Lane, type LaneOptions } from '../scheduling/lane.js';
import { type Ending, Overslept, Ticket } from '../scheduling/ticket.js';
import type { Attempt } from '../stores/frame-store.js';

export type Operation<T> = (attempt: Attempt) => Promise<T>;
export type Work<T> = (ticket: Ticket) => Promise<T>;
/** Makes a ticket, and has its work carried out, now or in its turn. */
export type Begin<T> = (isFirstTry: boolean, deadline: number, ending: Ending<T>) => Ticket;

const FIRST_BACKOFF_MS = 10;
const LONGEST_BACKOFF_MS = 1000;

const ANY_OPERATION: Errand<Operation<unknown>, unknown> = { alone: (operation, attempt) => operation(attempt) };

/** Doubles with each failure. Half of it is random, so that clients which failed together do not return together. */
export function backoffMs(failures: number): number {
  const ceiling = Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (failures - 1));
  return ceiling / 2 + (Math.random() * ceiling) / 2;
}

export function timedOut(what: string, timeoutMs: number, last: IdframeError | undefined): IdframeError {
  const reason = last?.message ?? 'The store has not answered. Check that it is running, or raise timeoutMs.';
  return new IdframeError('UNAVAILABLE', `${what} within ${timeoutMs} ms. ${reason}`, { cause: last?.cause ?? last });
}

export function atOnce<T>(work: Work<T>): Begin<T> {
  return (isFirstTry, deadline, ending) => {
    const ticket = new Ticket(isFirstTry, deadline, ending);
    ticket.carryOut(work);
    return ticket;
  };
}

/** Puts time limits and retries around one store's operations, and ends them all when it closes. */
export class Attempts {
  readonly timeoutMs: number;
  readonly clock: Clock;
  readonly lane: Lane;
  readonly #stoppers = new Set<(error: IdframeError) => void>();
  #closed = false;

  constructor(timeoutMs: number, options: Partial<LaneOptions> = {}) {
    this.timeoutMs = timeoutMs;
    this.clock = options.clock ?? new Clock();
    this.lane = new Lane({ ...options, clock: this.clock, timeoutMs });
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** One attempt, as a step of a ticket's work. */
  step<T>(ticket: Ticket, operation: Operation<T>): Promise<T> {
    return this.lane.send(ticket, ANY_OPERATION, operation) as Promise<T>;
  }

  /** One attempt by itself. */
  once<T>(operation: Operation<T>, isFirstTry: boolean): Promise<T> {
    const begin = atOnce((ticket) => this.step(ticket, operation));
    return this.clock.attend(
      new Promise((resolve, reject) => {
        begin(isFirstTry, this.clock.now() + this.timeoutMs, (error, value) =>
          error ? reject(error) : resolve(value as T),
        );
      }),
    );
  }

  run<T>(what: string, operation: Operation<T>): Promise<T> {
    return this.retry(
      () => what,
      atOnce((ticket) => this.step(ticket, operation)),
    );
  }

  /** Tries again while the failure is a passing one, for `timeoutMs` in all. Nothing goes on after that. */
  retry<T>(what: () => string, begin: Begin<T>, onFailure?: (error: IdframeError) => void): Promise<T> {
    const { clock, timeoutMs } = this;
    const call = new Promise<T>((resolve, reject) => {
      if (this.#closed) throw closed();
      const now = clock.now();
      let failures = 0;
      let last: IdframeError | undefined;
      let ticket: Ticket | undefined;
      let pause: Alarm | undefined;
      const finish = (): void => {
        clock.cancel(limit);
        clock.cancel(pause);
        this.#stoppers.delete(stop);
      };
      const stop = (error: IdframeError): void => {
        finish();
        reject(error);
        ticket?.fail(error);
      };
      const giveUp = (): void => stop(timedOut(`Could not ${what()}`, timeoutMs, last ?? this.lane.backlog()));
      const tryOnce = (): void => {
        ticket = begin(failures === 0, now + timeoutMs, ending);
      };
      const ending: Ending<T> = (error, value) => {
        if (!this.#stoppers.has(stop)) return;
        if (!error) {
          finish();
          resolve(value as T);
        } else if (error instanceof Overslept) pause = clock.after(0, tryOnce);
        else failed(error);
      };
      const failed = (error: IdframeError): void => {
        last = error;
        onFailure?.(error);
        if (!error.retryable) stop(error);
        else if (error instanceof Backlog) giveUp();
        else pause = clock.after(backoffMs(++failures), tryOnce, false);
      };
      const limit = clock.at(now + timeoutMs, now, giveUp);
      this.#stoppers.add(stop);
      tryOnce();
    });
    return clock.attend(call);
  }

  onClose(listener: () => void): void {
    this.#stoppers.add(listener);
  }

  close(): void {
    this.#closed = true;
    for (const stop of this.#stoppers) stop(closed());
    this.lane.close();
  }
}
