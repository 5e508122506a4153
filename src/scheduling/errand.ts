import { closed, IdframeError } from '../errors.js';
import { MAX_BATCH_SIZE } from '../limits.js';
import type { Attempt } from '../stores/frame-store.js';
import type { Ranked } from './heap.js';
import type { Ticket, Whereabouts } from './ticket.js';

/** A member's part of a batch's answer: its result, its own error, a row that is locked, or undefined to ask alone. */
export type Share<Result> = Result | IdframeError | 'locked' | undefined;

/** One kind of store operation. */
export interface Errand<Request, Result> {
  alone(request: Request, attempt: Attempt): Promise<Result>;
  /** Set while the store can take several at once. No name stands twice among them. */
  readonly batch?: {
    nameOf(request: Request): string;
    send(requests: Request[], attempt: Attempt): Promise<readonly Share<Result>[]>;
  };
}

export interface Dispatcher {
  withdraw(job: Job): void;
  succeeded(ticket: Ticket): void;
}

/** One operation of one ticket, from the queue to its answer. */
export class Job implements Ranked, Whereabouts {
  readonly rank: number;
  slot = -1;
  readonly ticket: Ticket;
  readonly errand: Errand<unknown, unknown>;
  readonly request: unknown;
  readonly promise: Promise<unknown>;
  /** How often a batch has found its row locked. */
  skips = 0;
  /** The size of the largest batch that it may lead. */
  largestBatch = MAX_BATCH_SIZE;
  /** The queue or the flight that holds it. */
  holder: { remove(job: Job): void } | undefined;
  #resolve!: (result: unknown) => void;
  #reject!: (error: IdframeError) => void;
  #settled = false;
  readonly #dispatcher: Dispatcher;

  constructor(dispatcher: Dispatcher, ticket: Ticket, errand: Errand<unknown, unknown>, request: unknown) {
    this.rank = ticket.order;
    this.ticket = ticket;
    this.errand = errand;
    this.request = request;
    this.#dispatcher = dispatcher;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  get settled(): boolean {
    return this.#settled;
  }

  resolve(result: unknown): void {
    this.#settled = true;
    this.#resolve(result);
  }

  reject(error: IdframeError): void {
    this.#settled = true;
    this.#reject(error);
  }

  /** Ends the whole ticket, whatever its work would have made of the error. */
  abort(error: IdframeError): void {
    this.reject(error);
    this.ticket.fail(error);
  }

  withdraw(): void {
    if (this.#settled) return;
    this.reject(closed());
    this.#dispatcher.withdraw(this);
  }

  succeeded(ticket: Ticket): void {
    this.#dispatcher.succeeded(ticket);
  }
}

/** The queue is longer than the store can work off in time, so another try would only lengthen it. */
export class Backlog extends IdframeError {
  constructor(message: string, cause?: unknown) {
    super('UNAVAILABLE', message, { cause });
  }
}
