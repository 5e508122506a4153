const NARROWEST = 8;
const AT_FIRST = 32;
const WIDEST = 4096;

/**
 * How many attempts may be at a store at once. More than it can work on would wait inside it, where their time runs
 * and nothing can take them back. For a store that does not say, the width follows its answers' delay.
 */
export class Width {
  value: number;
  readonly #isFixed: boolean;
  readonly #timeoutMs: number;
  #fastestMs = Number.POSITIVE_INFINITY;

  constructor(stated: number | undefined, timeoutMs: number) {
    this.value = stated ?? AT_FIRST;
    this.#isFixed = stated !== undefined;
    this.#timeoutMs = timeoutMs;
  }

  answered(ms: number, othersWait: boolean): void {
    if (this.#isFixed) return;
    this.#fastestMs = Math.min(this.#fastestMs, ms);
    if (ms > Math.max(this.#timeoutMs / 40, this.#fastestMs * 3)) this.value = Math.max(NARROWEST, this.value - 1);
    else if (othersWait && ms <= Math.max(this.#timeoutMs / 100, this.#fastestMs * 1.5))
      this.value = Math.min(WIDEST, this.value + 3);
  }
}
