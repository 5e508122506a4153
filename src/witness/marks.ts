import { hash } from 'node:crypto';
import { IdframeError, show } from '../errors.js';
import { lesser, MAX_FRAME_SIZE, MAX_NAME_LENGTH } from '../limits.js';
import type { Counters } from '../scheduling/counters.js';
import type { Deadline } from '../scheduling/deadline.js';
import { type Claim, checkFrame, type SequenceState } from '../stores/frame-store.js';

/** How long a claim waits for those of earlier frames, counted from when the mark last moved. */
const ORDER_WAIT_MS = 200;
const LONGEST_POLL_MS = 16;
/** After a wait in vain, as for a writer that uses no witness, no claim on that row waits for this long. */
const NO_ORDER_MS = 3000;
const LONGEST_GAP_RESERVED = 10_000_000n;
/** Each copy of a max is a round trip of its own, so thousands would use up their draws' time. */
const MOST_COPIES_AT_ONCE = 100;

/** The counters of series are in another table, and their marks are named apart. */
export const SERIES_SPACE = 'series';
export const OF_SERIES = `${SERIES_SPACE}:`;

/** What the witness's own NOT_FOUND and EXHAUSTED become, which must not pass for the main store's. */
export class WitnessError extends IdframeError {
  readonly original: IdframeError;

  constructor(original: IdframeError) {
    const { code, message, cause, retryable } = original;
    const isAboutItsRow = code === 'NOT_FOUND' || code === 'EXHAUSTED' || code === 'REWOUND';
    super(isAboutItsRow ? 'UNAVAILABLE' : code, `The witness failed to confirm a frame. ${message}`, {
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

export function goneAt(name: string, mark: bigint, cause?: unknown): IdframeError {
  const error = new IdframeError(
    'NOT_FOUND',
    `The row of sequence ${show(name)} is gone, and the witness knows of its IDs up to ${mark - 1n}. Unless a restore is under way, make it again at ${mark}: "idframe create" with --start ${mark}.`,
    { cause },
  );
  return Object.defineProperty(error, 'mark', { value: mark });
}

export function repaired(name: string, evidence: string): IdframeError {
  const message = `Sequence ${show(name)} went back: ${evidence}. It was repaired from the witness, and no ID is issued twice. If no restore or failover explains it, find what lowered the counter.`;
  return Object.assign(new IdframeError('REWOUND', message), { repaired: true });
}

/** What one allocator remembers of one row's mark. */
export interface MarkMemory {
  /** It has been seen this high. */
  mark?: bigint;
  /** Since the last that succeeded. */
  failedClaims?: number;
  noOrderUntil?: number;
}

/** The marks of one table of counters. A mark is the first ID above every frame claimed so far; 0 if there is none. */
export class Marks {
  /** Throws if both stores are one table, where every claim loses. */
  readonly checkApart: (deadline: Deadline) => Promise<void>;
  readonly #counters: Counters;
  readonly #space: string | undefined;
  #copies = 0;

  /** `space` keeps the marks of another table's counters apart. */
  constructor(counters: Counters, checkApart: Marks['checkApart'], space?: string) {
    this.#counters = counters;
    this.checkApart = checkApart;
    this.#space = space;
  }

  /** Throws what a claim would, for reasons other than its row. */
  async check(deadline: Deadline): Promise<void> {
    await this.#counters.check(deadline);
    await deadline.retry(() => this.checkApart(deadline));
  }

  async read(deadline: Deadline, name: string): Promise<bigint> {
    return (await this.describe(deadline, name))?.next ?? 0n;
  }

  /** The mark as `next`, and the `max` that the sequence's row was last seen with. */
  describe(deadline: Deadline, name: string): Promise<SequenceState | undefined> {
    return this.#counters.read(deadline, this.#nameOf(name));
  }

  /**
   * Keeps a row's max beside its mark. A store with no `claim` is claimed on by reserving, which a max would stop.
   * False if it `mayPutOff` the copy, and did.
   */
  async copyMax(deadline: Deadline, name: string, max: bigint | undefined, mayPutOff = false): Promise<boolean> {
    const { claim, alter } = this.#counters.store;
    const held = claim && alter && (await this.describe(deadline, name));
    if (!held || held.max === max) return true;
    if (mayPutOff && this.#copies >= MOST_COPIES_AT_ONCE) return false;
    this.#copies++;
    try {
      await this.#counters.alter(deadline, this.#nameOf(name), { max: max ?? null });
      return true;
    } finally {
      this.#copies--;
    }
  }

  /** The marks of the rows whose names begin so, under those names. Names too long to be spelt out are left out. */
  async listUnder(deadline: Deadline, prefix: string, limit: number, after = prefix): Promise<SequenceState[]> {
    const { store, dispatcher } = this.#counters;
    const [start, page] = [this.#nameOf(prefix), { after: this.#nameOf(after), limit }];
    const marks = await deadline.retry(() => dispatcher.run(deadline, (attempt) => store.list(page, attempt)));
    return marks
      .filter(({ name }) => name.startsWith(start))
      .map((mark) => ({ ...mark, name: prefix + mark.name.slice(start.length) }));
  }

  /**
   * While claims fail, each try would use up a frame of the main store, so the witness is asked first. At first by a read,
   * which travels in batches. If that has passed and a claim still failed, by a write that changes nothing.
   */
  async probe(deadline: Deadline, name: string, { failedClaims }: MarkMemory): Promise<unknown> {
    if (failedClaims === 1) return this.read(deadline, name);
    return this.#counters.advance(deadline, this.#nameOf(name), 0n).catch((error: unknown) => {
      if (!wasCode(error, 'NOT_FOUND')) throw error;
    });
  }

  /** Raises the mark to `to`. The IDs from the result up to there, if any, are the caller's alone. */
  async claim(deadline: Deadline, name: string, memory: MarkMemory, claim: Claim): Promise<bigint> {
    memory.failedClaims = (memory.failedClaims ?? 0) + 1;
    const previous = await (this.#counters.store.claim
      ? this.#claimInOrder(deadline, name, memory, claim)
      : this.#claimByReserving(deadline, name, claim));
    memory.failedClaims = 0;
    return previous;
  }

  #nameOf(name: string): string {
    if (this.#space === undefined) return name;
    const spelt = `${this.#space}:${name}`;
    return spelt.length <= MAX_NAME_LENGTH ? spelt : `${this.#space}:${hash('sha256', name)}`;
  }

  /**
   * A claim voids every earlier frame that is not claimed yet. So it lets those go first for a moment; otherwise
   * a process far from the witness would lose every race.
   */
  async #claimInOrder(deadline: Deadline, name: string, memory: MarkMemory, claim: Claim): Promise<bigint> {
    const { clock } = deadline;
    const row = this.#nameOf(name);
    let inOrder = claim.inOrder && clock.now() >= (memory.noOrderUntil ?? 0);
    let [seen, seenAt] = [-1n, 0];
    for (let pollMs = 1; ; pollMs = Math.min(LONGEST_POLL_MS, pollMs * 2)) {
      const previous = await this.#counters.claim(deadline, row, { ...claim, inOrder });
      if (previous === 'new') return 0n;
      if (typeof previous !== 'bigint')
        throw new WitnessError(new IdframeError('INVALID_ARGUMENT', "claim() must give a bigint or 'new'."));
      if (previous >= claim.from || !inOrder) return previous;
      const now = clock.now();
      if (previous !== seen) [seen, seenAt] = [previous, now];
      inOrder = now - seenAt < ORDER_WAIT_MS && deadline.expiresAt - now > 2 * ORDER_WAIT_MS;
      if (inOrder) await deadline.sleep(pollMs);
      else memory.noOrderUntil = now + NO_ORDER_MS;
    }
  }

  /** For a store with no `claim`: a range that its `reserve` grants is the caller's alone too. */
  async #claimByReserving(deadline: Deadline, name: string, { from, to }: Claim): Promise<bigint> {
    const counters = this.#counters;
    const row = this.#nameOf(name);
    const mark = (await counters.read(deadline, row))?.next;
    if (mark === undefined && (await counters.create(deadline, row, { start: to }))) return 0n;
    // A mark that rests at `from` looks like a repeat to the owner of the frame before, so a short gap is reserved too.
    const isFarBehind = from - (mark ?? 0n) > LONGEST_GAP_RESERVED;
    if (isFarBehind) await counters.advance(deadline, row, from);
    let reached = isFarBehind ? from : (mark ?? 0n);
    let previous = reached;
    while (reached < to) {
      const request = { size: Number(lesser(to - reached, BigInt(MAX_FRAME_SIZE))), max: to - 1n };
      try {
        const { first, last } = checkFrame(await counters.reserve(deadline, row, request));
        if (first !== reached) previous = first;
        reached = last + 1n;
      } catch (error) {
        const passed = wasCode(error, 'EXHAUSTED') ? await this.read(deadline, name) : 0n;
        if (passed < to) throw error;
        return passed;
      }
    }
    return previous;
  }
}
