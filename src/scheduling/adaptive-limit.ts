const FASTEST_GROWTH = 8;

/** A batch's size, or the number of attempts at once: as high as still lets an answer come in about `aimMs`. */
export class AdaptiveLimit {
  value: number;
  readonly #least: number;
  readonly #most: number;
  readonly #aimMs: number;

  constructor(first: number, least: number, most: number, aimMs: number) {
    this.value = Math.max(least, Math.min(Math.round(first), most));
    this.#least = least;
    this.#most = most;
    this.#aimMs = aimMs;
  }

  get isAtLeast(): boolean {
    return this.value === this.#least && this.value < this.#most;
  }

  /** An attempt took `ms` at a load of `used`. Distance is not load, so the aim allows for the fastest answer. */
  record(used: number, ms: number, fastestMs: number): void {
    const room = Math.max(this.#aimMs, 2 * fastestMs) / ms;
    const fitting = Math.floor(used * Math.min(room, FASTEST_GROWTH));
    if (room >= 1) this.value = Math.min(this.#most, Math.max(this.value, fitting));
    else this.value = Math.max(this.#least, Math.min(this.value, Math.max(fitting, this.value >> 1)));
  }
}
