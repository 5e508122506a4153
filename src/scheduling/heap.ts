export interface Ranked {
  /** The lowest comes first. */
  readonly rank: number;
  /** Kept by the heap; -1 outside it. */
  slot: number;
}

/** A priority queue from which any member can leave. */
export class Heap<T extends Ranked> {
  #items: T[] = [];
  /** The items' ranks, side by side in memory, which makes a large heap twice as fast. */
  #ranks: number[] = [];

  get size(): number {
    return this.#items.length;
  }

  get first(): T | undefined {
    return this.#items[0];
  }

  add(item: T): void {
    this.#ranks.push(item.rank);
    this.#settle(item, item.rank, this.#items.push(item) - 1);
  }

  remove(item: T): void {
    if (item.slot < 0) return;
    const [last, rank] = [this.#items.pop() as T, this.#ranks.pop() as number];
    if (last !== item) this.#settle(last, rank, item.slot);
    // An array keeps the room that a burst once needed.
    else if (this.#items.length === 0) [this.#items, this.#ranks] = [[], []];
    item.slot = -1;
  }

  shift(): T | undefined {
    const { first } = this;
    if (first) this.remove(first);
    return first;
  }

  #settle(item: T, rank: number, start: number): void {
    const ranks = this.#ranks;
    let slot = start;
    while (slot > 0 && (ranks[(slot - 1) >> 1] as number) > rank) slot = this.#move((slot - 1) >> 1, slot);
    for (let child = slot * 2 + 1; child < ranks.length; child = slot * 2 + 1) {
      if (child + 1 < ranks.length && (ranks[child + 1] as number) < (ranks[child] as number)) child++;
      if ((ranks[child] as number) >= rank) break;
      slot = this.#move(child, slot);
    }
    this.#put(item, rank, slot);
  }

  #move(from: number, to: number): number {
    this.#put(this.#items[from] as T, this.#ranks[from] as number, to);
    return from;
  }

  #put(item: T, rank: number, slot: number): void {
    this.#items[slot] = item;
    this.#ranks[slot] = rank;
    item.slot = slot;
  }
}
