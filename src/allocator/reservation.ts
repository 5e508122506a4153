import { MAX_FRAME_SIZE } from '../limits.js';
import type { Frame } from '../stores/frame-store.js';
import type { Caller, Direct } from './callers.js';
import { type FrameBuffer, lengthOf } from './frame-buffer.js';

const NEVER = Number.POSITIVE_INFINITY;
/** The failure may have been a passing one, after which a long line could not be served one by one. */
const MOST_SPLIT_OFF = 16;

/** One reservation, and who shares it: the leases at the head of the line, and the buffer. */
export class Reservation {
  readonly leases: Caller<Direct>[] = [];
  /** The buffer shares it, unless a call that is left out was there first. */
  readonly refills: boolean = false;
  /** A lease of the row's own frame size, which goes alone so that the store can choose that. */
  readonly asksRowSize: boolean = false;
  /** IDs for the buffer. */
  forBuffer = 0;
  #forLeases = 0;
  readonly #rowFrameSize: number | undefined;

  /** `rowFrameSize` is as last seen. */
  constructor(first: Caller<Direct> | undefined, rowFrameSize: number | undefined, refillTurn = NEVER) {
    this.#rowFrameSize = first?.next ? rowFrameSize : undefined;
    let caller = first;
    for (; caller?.want.kind === 'lease'; caller = caller.next) {
      const size = caller.want.size ?? this.#rowFrameSize;
      const isAlone = size === undefined || caller.want.goesAlone;
      if (isAlone ? caller !== first || refillTurn < caller.turn : this.#forLeases + size > MAX_FRAME_SIZE) break;
      this.leases.push(caller);
      this.#forLeases += size ?? 1;
      this.asksRowSize = size === undefined;
      if (isAlone) return;
    }
    this.refills = refillTurn < (caller?.turn ?? NEVER);
  }

  get size(): number {
    return this.forBuffer + this.#forLeases;
  }

  /** Has the first leases ask by themselves from now on. False if it was not shared. */
  split(): boolean {
    if (this.leases.length + Math.sign(this.forBuffer) < 2) return false;
    for (const { want } of this.leases.slice(0, MOST_SPLIT_OFF)) if (want.kind === 'lease') want.goesAlone = true;
    return true;
  }

  /** Gives each its part, and the buffer whatever is left. Returns how many IDs went to leases. */
  deal(frame: Frame, buffer: FrameBuffer, isBufferFirst: boolean, isLastFrame: boolean): number {
    let [next, leased] = [frame.first, 0];
    const left = (): number => Number(frame.last - next) + 1;
    const cut = (size: number): Frame => {
      const first = next;
      next += BigInt(Math.min(size, left()));
      return { first, last: next - 1n };
    };
    // A store may give more than was asked, as one that counts in blocks does.
    const surplus = this.forBuffer > 0 ? 0 : Math.max(0, left() - this.size);
    if (this.forBuffer > 0 && isBufferFirst) buffer.push(cut(this.forBuffer));
    for (const lease of this.leases) {
      const asked = (lease.want.kind === 'lease' ? lease.want.size : undefined) ?? this.#rowFrameSize ?? 1;
      const size = asked + (lease === this.leases.at(-1) ? surplus : 0);
      // A short range is only for one who would get no more alone.
      if (left() < size && (left() === 0 || (next !== frame.first && !isLastFrame))) break;
      if (!lease.line) continue;
      const range = cut(size);
      leased += lengthOf(range);
      lease.resolve(range);
    }
    if (left() > 0) buffer.push(cut(left()));
    return leased;
  }
}
