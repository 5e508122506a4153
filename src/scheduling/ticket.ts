import { closed, IdframeError, messageOf } from '../errors.js';
import type { Clock } from './clock.js';

export type Ending<T> = (error: IdframeError | undefined, value?: T) => void;

/** Where a ticket's operation is at the moment. */
export interface Whereabouts {
  /** Its ticket has ended, so it is no longer wanted. */
  withdraw(): void;
  succeeded(ticket: Ticket): void;
}

export function asIdframeError(error: unknown): IdframeError {
  if (error instanceof IdframeError) return error;
  return new IdframeError('UNAVAILABLE', `The store failed: ${messageOf(error)}`, { cause: error });
}

/** Work that the process slept through, which says nothing about the store. */
export class Overslept extends IdframeError {
  constructor() {
    super('UNAVAILABLE', 'The process was frozen while it waited for the store.');
  }
}

const STALLED_MS = 1000;

let issued = 0;

/**
 * One try at one piece of work, which may take several store operations. They all keep the ticket's place in the
 * queue, so that work once begun is finished first.
 *
 * It ends by a callback and not by a promise, so that a time limit can end it even where its promises never go on.
 */
export class Ticket {
  readonly order = issued++;
  readonly isFirstTry: boolean;
  /** After this nobody waits for it. */
  deadline: number;
  /** When its first operation left the queue. */
  startedAt: number | undefined;
  whereabouts: Whereabouts | undefined;
  #ending: Ending<never> | undefined;

  constructor(isFirstTry: boolean, deadline: number, ending: Ending<never>) {
    this.isFirstTry = isFirstTry;
    this.deadline = deadline;
    this.#ending = ending;
  }

  get ended(): boolean {
    return this.#ending === undefined;
  }

  carryOut(work: (ticket: Ticket) => Promise<unknown>): void {
    try {
      work(this).then(
        (value) => this.#end(undefined, value),
        (error: unknown) => this.fail(asIdframeError(error)),
      );
    } catch (error) {
      queueMicrotask(() => this.fail(asIdframeError(error)));
    }
  }

  /** A wait between two operations, which ends with the ticket. */
  async pause(clock: Clock, ms: number): Promise<void> {
    if (this.ended) throw closed();
    // In workerd the work may never go on, and no attempt is under way whose time limit would end it.
    const watchdog = clock.after(ms + STALLED_MS, () => this.fail(new Overslept()), false);
    await new Promise<void>((resolve, reject) => {
      const alarm = clock.after(ms, resolve);
      const withdraw = (): void => {
        clock.cancel(alarm);
        reject(closed());
      };
      this.whereabouts = { withdraw, succeeded: withdraw };
    }).finally(() => clock.cancel(watchdog));
  }

  fail(error: IdframeError): void {
    this.#end(error, undefined);
  }

  #end(error: IdframeError | undefined, value: unknown): void {
    const ending = this.#ending;
    if (!ending) return;
    this.#ending = undefined;
    if (error) this.whereabouts?.withdraw();
    else this.whereabouts?.succeeded(this);
    this.whereabouts = undefined;
    ending(error, value as never);
  }
}
