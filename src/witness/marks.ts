import { hash } from 'node:crypto';
import { checkFrame } from '../allocator/guard.js';
import type { Counters } from '../batching/counters.js';
import { IdframeError } from '../errors.js';
import { greater, lesser, MAX_FRAME_SIZE, MAX_NAME_LENGTH } from '../limits.js';
import type { Clock } from '../scheduling/clock.js';
import type { Ticket } from '../scheduling/ticket.js';

/** How long a claim waits for those of earlier frames, counted from when the mark last moved. */
const PATIENCE_MS = 200;
const LONGEST_POLL_MS = 16;
/** After a wait in vain, as for a writer that uses no witness, no claim waits for this long. */
const IMPATIENT_MS = 3000;

/** What the lane makes of the witness's own NOT_FOUND and EXHAUSTED, which must not pass for the main store's. */
export class WitnessError extends IdframeError {
  readonly original: IdframeError;

  constructor(original: IdframeError) {
    const { code, message, cause, retryable } = original;
    const isAboutItsRow = code === 'NOT_FOUND' || code === 'EXHAUSTED' || code === 'REWOUND';
    super(isAboutItsRow ? 'UNAVAILABLE' : code, `The witness cannot vouch for a frame. ${message}`, {
      cause,
      // A row that changes under a claim is what a witness that goes back looks like.
      retryable: retryable || isAboutItsRow,
    });
    this.original = original;
  }
}

function wasCode(error: unknown, code: string): boolean {
  return error instanceof WitnessError && error.original.code === code;
}

export function markName(name: string, space: string | undefined): string {
  if (space === undefined) return name;
  const spelt = `${space}:${name}`;
  return spelt.length <= MAX_NAME_LENGTH ? spelt : `${space}:${hash('sha256', name)}`;
}

/** The witness's side of the protocol. A mark is the first ID above every frame claimed so far; 0 if there is none. */
export class Marks {
  readonly #counters: Counters;
  readonly #clock: Clock;
  #impatientUntil = 0;
  #isFailing = false;

  constructor(counters: Counters, clock: Clock) {
    this.#counters = counters;
    this.#clock = clock;
  }

  async read(ticket: Ticket, name: string): Promise<bigint> {
    return (await this.#counters.read(ticket, name))?.next ?? 0n;
  }

  /** While claims fail, each try would use up a frame of the main store. So a write that changes nothing goes first. */
  probe(ticket: Ticket, name: string): Promise<void> | undefined {
    if (!this.#isFailing) return undefined;
    return this.#counters.advance(ticket, name, 0n).catch((error: unknown) => {
      if (!wasCode(error, 'NOT_FOUND')) throw error;
    });
  }

  /** Raises the mark to `to`. The IDs from the result up to there, if any, are the caller's alone. */
  async claim(ticket: Ticket, name: string, from: bigint, to: bigint, mayWait: boolean): Promise<bigint> {
    try {
      const previous = await (this.#counters.store.claim
        ? this.#claimInOrder(ticket, name, from, to, mayWait)
        : this.#claimByReserving(ticket, name, from, to));
      this.#isFailing = false;
      return previous;
    } catch (error) {
      this.#isFailing = true;
      throw error;
    }
  }

  /**
   * A claim voids every earlier frame that is not claimed yet. So it lets those go first for a moment; otherwise
   * a process far from the witness would lose every race.
   */
  async #claimInOrder(ticket: Ticket, name: string, from: bigint, to: bigint, mayWait: boolean): Promise<bigint> {
    const clock = this.#clock;
    let inOrder = mayWait && clock.now() >= this.#impatientUntil;
    let [seen, seenAt] = [-1n, 0];
    for (let pollMs = 1; ; pollMs = Math.min(LONGEST_POLL_MS, pollMs * 2)) {
      const previous = await this.#counters.claim(ticket, name, { from, to, inOrder });
      if (previous === 'new') return 0n;
      if (typeof previous !== 'bigint')
        throw new WitnessError(new IdframeError('INVALID_ARGUMENT', "claim() must give a bigint or 'new'."));
      if (previous >= from || !inOrder) return previous;
      const now = clock.now();
      if (previous !== seen) [seen, seenAt] = [previous, now];
      inOrder = now - seenAt < PATIENCE_MS && ticket.deadline - now > 2 * PATIENCE_MS;
      if (inOrder) await ticket.pause(clock, pollMs);
      else this.#impatientUntil = now + IMPATIENT_MS;
    }
  }

  /** For a store with no `claim`: a range that its `reserve` grants is the caller's alone too. */
  async #claimByReserving(ticket: Ticket, name: string, from: bigint, to: bigint): Promise<bigint> {
    const counters = this.#counters;
    const mark = (await counters.read(ticket, name))?.next;
    if (mark === undefined && (await counters.create(ticket, name, { start: to }))) return 0n;
    if (mark === undefined || mark < from) await counters.advance(ticket, name, from);
    let [previous, reached] = [greater(from, mark), greater(from, mark)];
    while (reached < to) {
      const request = { size: Number(lesser(to - reached, BigInt(MAX_FRAME_SIZE))), max: to - 1n };
      try {
        const { first, last } = checkFrame(await counters.reserve(ticket, name, request));
        if (first !== reached) previous = first;
        reached = last + 1n;
      } catch (error) {
        const passed = wasCode(error, 'EXHAUSTED') ? await this.read(ticket, name) : 0n;
        if (passed < to) throw error;
        return passed;
      }
    }
    return previous;
  }
}
