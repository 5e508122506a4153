import type { IdframeError } from '../errors.js';
import type { Deadline, Step } from '../scheduling/deadline.js';
import type { BoundColumn } from './key-floor.js';

/** `next()` and `take()`. `take` runs once the buffer holds `count` IDs. */
export interface Take {
  count: number;
  take(): unknown;
}

/** With no size, it is for the row's frame size. */
export interface Lease {
  kind: 'lease';
  size: number | undefined;
  /** The store has refused a reservation that it shared. */
  goesAlone?: true;
}

/** The calls that raise the counter. */
export type Raise = { kind: 'advance'; to: bigint } | { kind: 'raise above'; column: BoundColumn };

/** The calls that go to the row itself, past the buffer. */
export type Direct = Lease | Raise;

export interface LineOwner {
  whyLate(): IdframeError | undefined;
  /** A caller has given up, so those behind it may now be served. */
  callerLeft(): void;
}

/** A call that waits on a sequence. */
export class Caller<Want> implements Step {
  /** Undefined once it has been answered. */
  line: Line<Want> | undefined;
  previous: Caller<Want> | undefined;
  next: Caller<Want> | undefined;
  /** Gives the order of callers in different lines. */
  turn = 0;
  readonly want: Want;
  readonly result: Promise<unknown>;
  readonly #owner: LineOwner;
  readonly #deadline: Deadline;
  #resolve!: (result: unknown) => void;
  #reject!: (error: unknown) => void;

  constructor(owner: LineOwner, deadline: Deadline, want: Want) {
    this.#owner = owner;
    this.#deadline = deadline;
    this.want = want;
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    deadline.step = this;
  }

  resolve(result?: unknown): void {
    this.#leave();
    this.#resolve(result);
  }

  reject(error: unknown): void {
    this.#leave();
    this.#reject(error);
  }

  cancel(error: unknown): void {
    if (!this.line) return;
    this.reject(error);
    this.#owner.callerLeft();
  }

  whyLate(): IdframeError | undefined {
    return this.line && this.#owner.whyLate();
  }

  #leave(): void {
    this.line?.remove(this);
    if (this.#deadline.endsWithStep) this.#deadline.end();
  }
}

/** First come, first served, and anyone may leave. */
export class Line<Want> {
  first: Caller<Want> | undefined;
  length = 0;
  #last: Caller<Want> | undefined;

  /** One who is in it already goes to the back. */
  add(caller: Caller<Want>, turn: number): void {
    caller.line?.remove(caller);
    caller.line = this;
    caller.turn = turn;
    caller.previous = this.#last;
    if (this.#last) this.#last.next = caller;
    else this.first = caller;
    this.#last = caller;
    this.length++;
  }

  remove(caller: Caller<Want>): void {
    const { previous, next } = caller;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    caller.line = caller.previous = caller.next = undefined;
    this.length--;
  }

  *[Symbol.iterator](): Generator<Caller<Want>> {
    for (let caller = this.first; caller; caller = caller.next) yield caller;
  }
}

export function targetOf(caller: Caller<Direct> | undefined): bigint {
  return caller?.want.kind === 'advance' ? caller.want.to : -1n;
}

/** In a longer line advances go ahead of leases, or calls of both kinds in turn would each need a round. */
const LONGEST_STRICT_LINE = 16;

/** Those whom one raise serves, since one advance does for many. The highest comes first. */
export function servedWith(raise: Caller<Direct>): Caller<Direct>[] {
  if (raise.want.kind !== 'advance') return [raise];
  const advances = [];
  for (let caller: Caller<Direct> | undefined = raise; caller; caller = caller.next) {
    if (caller.want.kind === 'advance') advances.push(caller);
    else if ((raise.line?.length ?? 0) <= LONGEST_STRICT_LINE) break;
  }
  return advances.sort((a, b) => Number(targetOf(b) - targetOf(a)));
}
