const PAGE_BITS = 2 ** 12;

/** A bit for each ID. `Set` ends at 2^24 entries, which a soak run passes. */
export class IdSet {
  readonly #pages = new Map<number, Uint8Array>();
  size = 0;

  has(id: number): boolean {
    const page = this.#pages.get(Math.floor(id / PAGE_BITS));
    return (((page?.[(id % PAGE_BITS) >> 3] ?? 0) >> (id % 8)) & 1) === 1;
  }

  /** False if it was there already. */
  add(id: number): boolean {
    if (this.has(id)) return false;
    const number = Math.floor(id / PAGE_BITS);
    const page = this.#pages.get(number) ?? new Uint8Array(PAGE_BITS / 8);
    const index = (id % PAGE_BITS) >> 3;
    page[index] = (page[index] ?? 0) | (1 << (id % 8));
    this.#pages.set(number, page);
    this.size++;
    return true;
  }
}
