import type { IdframeError } from '../errors.js';
import type { Step } from '../scheduling/deadline.js';
import type { BoundColumn } from './key-floor.js';

/** `next()` and `take()`. `take` runs once the buffer holds `count` IDs. */
export interface Take {
  kind: 'take';
  count: number;
  take(): unknown;
}

/** With no size, it is for the row's frame size. */
export interface Lease {
  kind: 'lease';
  size: number | undefined;
}

/** The calls that raise the counter. */
export type Raise = { kind: 'advance'; to: bigint } | { kind: 'raise above'; column: BoundColumn };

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
  #resolve!: (result: unknown) => void;
  #reject!: (error: unknown) => void;

  constructor(owner: LineOwner, want: Want) {
    this.#owner = owner;
    this.want = want;
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  resolve(result?: unknown): void {
    this.line?.remove(this);
    this.#resolve(result);
  }

  reject(error: unknown): void {
    this.line?.remove(this);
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
}

/** First come, first served, and anyone may leave. */
export class Line<Want> {
  first: Caller<Want> | undefined;
  length = 0;
  #last: Caller<Want> | undefined;

  add(caller: Caller<Want>, turn: number): void {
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
}
