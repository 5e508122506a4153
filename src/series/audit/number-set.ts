import type { Cases } from '../contract.js';
import { MAX_EXAMPLES } from '../limits.js';

/** So many that a word stays one of V8's small integers. */
const BITS = 30;

/** Whole numbers, a bit each where they lie close together. */
export class NumberSet {
  readonly #words = new Map<number, number>();

  /** False if it was there already. */
  add(n: number): boolean {
    const [index, bit] = [Math.floor(n / BITS), 1 << (n % BITS)];
    const word = this.#words.get(index) ?? 0;
    this.#words.set(index, word | bit);
    return (word & bit) === 0;
  }

  has(n: number): boolean {
    return ((this.#words.get(Math.floor(n / BITS)) ?? 0) & (1 << (n % BITS))) !== 0;
  }

  /** Ascending. */
  *[Symbol.iterator](): Generator<number> {
    for (const index of Float64Array.from(this.#words.keys()).sort()) {
      const word = this.#words.get(index) ?? 0;
      for (let bit = 0; bit < BITS; bit++) if (word & (1 << bit)) yield index * BITS + bit;
    }
  }

  /** What is absent from `from` to `to`, both included. */
  gaps(from: number, to: number): Cases<{ first: number; last: number }> {
    const gaps: Cases<{ first: number; last: number }> = { count: 0, examples: [] };
    let first = from;
    const close = (last: number): void => {
      if (last >= first) note(gaps, { first, last }, last - first + 1);
    };
    for (const n of this) {
      if (n > to) break;
      close(n - 1);
      first = Math.max(first, n + 1);
    }
    close(to);
    return gaps;
  }
}

export function note<T>(cases: Cases<T>, example: T, weight = 1): void {
  cases.count += weight;
  if (cases.examples.length < MAX_EXAMPLES) cases.examples.push(example);
}
