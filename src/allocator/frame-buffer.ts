import type { Frame } from '../stores/frame-store.js';

/**
 * The IDs in memory. `base + position` is the next one, and may be taken without further thought while
 * `position < stop`; those three are public so that the hot path is a compare and an increment. Counting an
 * offset keeps the increment on small integers however large the IDs are.
 */
export class FrameBuffer {
  position = 0;
  stop = 0;
  base = 0;
  /** `base`, exact above 2^53. */
  first = 0n;
  #length = 0;
  #later: Frame[] | undefined;
  #laterCount = 0;
  #issuedBefore = 0;

  get size(): number {
    return this.#length - this.position + this.#laterCount;
  }

  get issued(): number {
    return this.#issuedBefore + this.position;
  }

  push(frame: Frame): void {
    this.#later ??= [];
    this.#later.push(frame);
    this.#laterCount += lengthOf(frame);
  }

  /** Lets the hot path run for up to `count` more IDs. */
  allow(count: number): void {
    this.#skipSpentFrame();
    this.stop = Math.min(this.#length, this.position + count) | 0;
  }

  /** Takes the next ID, of which there must be one, and returns its offset from `base`. */
  step(): number {
    this.#skipSpentFrame();
    return this.position++;
  }

  /** Takes up to `count` consecutive IDs, and returns how many. They end just before `position`. */
  stepRun(count: number): number {
    this.#skipSpentFrame();
    const run = Math.min(count, this.#length - this.position);
    this.position += run;
    return run;
  }

  dropBelow(id: bigint): void {
    const rest = { first: this.first + BigInt(this.position), last: this.first + BigInt(this.#length - 1) };
    const frames = [rest, ...(this.#later ?? [])];
    this.clear();
    for (const { first, last } of frames) {
      if (last >= id && last >= first) this.push({ first: first < id ? id : first, last });
    }
  }

  clear(): void {
    this.#later = undefined;
    this.#laterCount = 0;
    this.#open(this.first, 0);
  }

  #skipSpentFrame(): void {
    if (this.position < this.#length) return;
    const frame = this.#later?.shift();
    if (!frame) return;
    if (this.#later?.length === 0) this.#later = undefined;
    this.#laterCount -= lengthOf(frame);
    this.#open(frame.first, lengthOf(frame));
  }

  #open(first: bigint, length: number): void {
    this.#issuedBefore += this.position;
    this.first = first;
    this.base = Number(first);
    this.#length = length;
    this.position = 0;
    this.stop = 0;
  }
}

function lengthOf(frame: Frame): number {
  return Number(frame.last - frame.first) + 1;
}
