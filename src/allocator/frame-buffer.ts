import type { Frame } from '../stores/frame-store.js';

/**
 * The IDs in memory. While `cursor` is below 0, `stopId + cursor` is the next ID and may be taken without
 * further thought. Counting up to 0 makes the hot path a sign test and an increment, on a small integer
 * however large the IDs are; that is why these fields are public.
 */
export class FrameBuffer {
  cursor = 0;
  stopId = 0;
  /** The first ID of the frame in use. Offsets count from it. */
  first = 0n;
  #stop = 0;
  #length = 0;
  #later: Frame[] | undefined;
  #laterCount = 0;
  #issuedBefore = 0;

  /** The offset of the next ID. */
  get position(): number {
    return this.#stop + this.cursor;
  }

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
    this.#moveTo(this.position, Math.min(this.#length - this.position, count));
  }

  /** Takes up to `count` consecutive IDs, and returns how many. They end just before `position`. */
  step(count: number): number {
    this.#skipSpentFrame();
    const run = Math.min(count, this.#length - this.position);
    this.#moveTo(this.position + run, 0);
    return run;
  }

  /** `idAt` turns an offset in the frame in use into its ID. */
  takeMany<Id>(count: number, idAt: (offset: number) => Id): Id[] {
    const ids = new Array<Id>(count);
    for (let filled = 0; filled < count; ) {
      const run = this.step(count - filled);
      for (let end = this.position, offset = end - run; offset < end; offset++) ids[filled++] = idAt(offset);
    }
    return ids;
  }

  numberAt(offset: number): number {
    return this.stopId + (offset - this.#stop);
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
    this.#length = length;
    this.#moveTo(0, 0);
  }

  /** `| 0` and the way through bigint keep V8 from storing small values as floats. */
  #moveTo(position: number, allowed: number): void {
    this.#stop = (position + allowed) | 0;
    this.cursor = -allowed | 0;
    this.stopId = Number(this.first + BigInt(this.#stop));
  }
}

export function lengthOf(frame: Frame): number {
  return Number(frame.last - frame.first) + 1;
}
