import type { Allocator } from '../allocator/allocator.js';
import type { Sequence } from '../allocator/sequence.js';
import { hasCode, IdframeError, show } from '../errors.js';
import type { SeriesCounter, SeriesDefinition } from './contract.js';
import type { Format } from './format.js';
import { MAX_OPEN_COUNTERS } from './limits.js';
import { placeOf } from './tables.js';

interface Open {
  sequence: Sequence;
  definition: SeriesDefinition;
  calls: number;
  /** The least that the next number can be; undefined before the first. */
  next: number | undefined;
}

/** One series' counters, as ordinary sequences on the allocator's own connections. */
export class Counters {
  readonly #ids: Allocator;
  /** The longest unused first. */
  readonly #open = new Map<string, Open>();

  constructor(ids: Allocator) {
    this.#ids = ids;
  }

  buffered(counter: string): number {
    return this.#open.get(counter)?.sequence.stats().buffered ?? 0;
  }

  /** Resolves to undefined if the numbers would not fit. A row has no max, which would outlast a wider format. */
  take(counter: string, count: number, { definition, last }: Format): Promise<number[] | undefined> {
    return this.#use(counter, definition, async (open) => {
      // Numbers drawn past the end are lost, so look before drawing many.
      if (count > 1 && this.buffered(counter) < count) open.next = await this.peek(counter, definition);
      if ((open.next ?? definition.start) + count - 1 > last) return undefined;
      const numbers = await open.sequence.take(count);
      open.next = Math.max(open.next ?? 0, (numbers.at(-1) ?? 0) + 1);
      return numbers.some((n) => n > last) ? undefined : numbers;
    });
  }

  async peek(counter: string, { start }: SeriesDefinition): Promise<number> {
    const next = this.#open.get(counter)?.next;
    if (next !== undefined && this.buffered(counter) > 0) return next;
    return (await this.read(counter)) ?? start;
  }

  async read(counter: string): Promise<number | undefined> {
    const state = await this.#ids.describe(counter);
    return state && Number(state.next);
  }

  advance(counter: string, definition: SeriesDefinition, to: number): Promise<void> {
    return this.#use(counter, definition, async (open) => {
      const { sequence } = open;
      // This lifts a refusal, also one that it meets itself, but only by a number above all that were issued here.
      const mayLift = (error: unknown): boolean => hasCode(error, 'REWOUND') && to >= (open.next ?? 0);
      const { failing, lastError } = sequence.stats();
      if (failing && mayLift(lastError)) sequence.reset();
      await sequence.advanceTo(to).catch((error: unknown) => {
        if (!mayLift(error)) throw error;
        sequence.reset();
        return sequence.advanceTo(to);
      });
      open.next = Math.max(open.next ?? 0, to);
    });
  }

  async list(series: string): Promise<(SeriesCounter & { isTakeover: boolean })[]> {
    const prefix = `${series}|`;
    const all = [];
    for (let after: string | undefined = prefix; after !== undefined; ) {
      const page = await this.#ids.list({ after });
      const own = page.filter(({ name }) => name.startsWith(prefix));
      all.push(...own.map(({ name, next }) => ({ ...placeOf(name), next: Number(next) })));
      after = own.length === page.length ? page.at(-1)?.name : undefined;
    }
    return all;
  }

  async #use<T>(counter: string, definition: SeriesDefinition, work: (open: Open) => Promise<T>): Promise<T> {
    const held = this.#open.get(counter);
    const { start, frameSize } = definition;
    if (held && (held.definition.start !== start || held.definition.frameSize !== frameSize))
      this.#closeIfIdle(counter);
    const open = this.#open.get(counter) ?? {
      sequence: this.#ids.sequence(counter, { start, frameSize, maxFrameSize: frameSize }),
      definition,
      calls: 0,
      next: undefined,
    };
    open.calls++;
    this.#open.delete(counter);
    this.#open.set(counter, open);
    for (const oldest of this.#open.keys()) {
      if (this.#open.size <= MAX_OPEN_COUNTERS || !this.#closeIfIdle(oldest)) break;
    }
    try {
      return await work(open);
    } catch (error) {
      if (!hasCode(error, 'REWOUND')) throw error;
      const message = `The counter ${show(counter)} went back, so it would issue numbers again. Was the database restored? Give continueAfter() the whole text of the last number issued, in each process that refuses.`;
      throw new IdframeError('REWOUND', message, { cause: error });
    } finally {
      open.calls--;
    }
  }

  #closeIfIdle(counter: string): boolean {
    return !this.#open.get(counter)?.calls && this.#ids.forget(counter) && this.#open.delete(counter);
  }
}
