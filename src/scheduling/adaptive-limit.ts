export interface Bounds {
  first: number;
  least: number;
  most: number;
  /** By how many times one answer may raise it. */
  growth: number;
  aimMs: number;
}

/** A batch's size, or the number of attempts at once: as high as still lets an answer come in about `aimMs`. */
export class AdaptiveLimit {
  value = 0;
  readonly #bounds: Bounds;

  constructor(bounds: Bounds) {
    this.#bounds = bounds;
    this.#set(bounds.first);
  }

  /**
   * An attempt took `ms` at `load`. Only `served`, the part that was not refused, can raise the limit: a refusal may cost
   * the store nothing. Distance is not load, so the aim allows for the time of an idle store, `idleMs`.
   */
  record(load: number, served: number, ms: number, idleMs: number): void {
    const room = Math.max(this.#bounds.aimMs, 2 * idleMs) / ms;
    if (room >= 1) this.#set(Math.max(this.value, served * Math.min(room, this.#bounds.growth)));
    else this.#set(Math.min(this.value, load * Math.max(room, 0.5)));
  }

  #set(value: number): void {
    this.value = Math.max(this.#bounds.least, Math.min(Math.floor(value), this.#bounds.most));
  }
}
