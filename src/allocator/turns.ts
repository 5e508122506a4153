import { type Ending, Ticket } from '../scheduling/ticket.js';
import type { Work } from './attempts.js';

interface Turn {
  ticket: Ticket;
  work: Work<unknown>;
}

/** Gives one row to one ticket at a time, in the order in which they came. */
export class Turns {
  #holder: Ticket | undefined;
  /** Exists only while somebody waits, which keeps an idle sequence small. */
  #line: Set<Turn> | undefined;

  get waiting(): number {
    return this.#line?.size ?? 0;
  }

  /** Starts at once if the row is free, so that a prefetch leaves before the caller's loop goes on. */
  take<T>(work: Work<T>, isFirstTry: boolean, deadline: number, ending: Ending<T>): Ticket {
    const ticket = new Ticket(isFirstTry, deadline, (error, value) => {
      this.#line?.delete(turn);
      ending(error, value);
      if (this.#holder === ticket) this.#passOn();
    });
    const turn = { ticket, work };
    if (this.#holder) {
      this.#line ??= new Set();
      this.#line.add(turn);
    } else this.#start(turn);
    return ticket;
  }

  #passOn(): void {
    const next = this.#line?.values().next().value;
    if (next) this.#line?.delete(next);
    if (!this.#line?.size) this.#line = undefined;
    this.#holder = undefined;
    if (next) this.#start(next);
  }

  #start({ ticket, work }: Turn): void {
    this.#holder = ticket;
    ticket.carryOut(work);
  }
}
