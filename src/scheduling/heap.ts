export interface Ranked {
  /** The lowest comes first. */
  readonly rank: number;
  /** Kept by the heap; -1 outside it. */
  slot: number;
}

/** A priority queue from which any member can leave. */
export class Heap<T extends Ranked> {
  #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  get first(): T | undefined {
    return this.#items[0];
  }

  add(item: T): void {
    this.#settle(item, this.#items.push(item) - 1);
  }

  remove(item: T): void {
    if (item.slot < 0) return;
    const last = this.#items.pop() as T;
    if (last !== item) this.#settle(last, item.slot);
    // An array keeps the room that a burst once needed.
    else if (this.#items.length === 0) this.#items = [];
    item.slot = -1;
  }

  shift(): T | undefined {
    const { first } = this;
    if (first) this.remove(first);
    return first;
  }

  #settle(item: T, start: number): void {
    const items = this.#items;
    let slot = start;
    while (slot > 0 && (items[(slot - 1) >> 1] as T).rank > item.rank) slot = this.#move((slot - 1) >> 1, slot);
    for (let child = slot * 2 + 1; child < items.length; child = slot * 2 + 1) {
      if (child + 1 < items.length && (items[child + 1] as T).rank < (items[child] as T).rank) child++;
      if ((items[child] as T).rank >= item.rank) break;
      slot = this.#move(child, slot);
    }
    items[slot] = item;
    item.slot = slot;
  }

  #move(from: number, to: number): number {
    const item = this.#items[from] as T;
    this.#items[to] = item;
    item.slot = to;
    return from;
  }
}
