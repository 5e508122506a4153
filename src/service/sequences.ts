import { HandleCache } from '../allocator/handle-cache.js';
import { IdframeError, notFound } from '../errors.js';
import type { Allocator, Sequence, SequenceState } from '../index.js';
import { checkName } from '../validate.js';
import { goneAt } from '../witness/marks.js';

export interface SequencesOptions {
  autoCreate: boolean;
  maxSequences: number;
  maxWaiting: number;
}

/** The sequences that this replica serves. A name gets a handle only once it is known to have a row. */
export class Sequences {
  readonly ids: Allocator;
  readonly autoCreate: boolean;
  /** One on which requests wait stays until they are answered; `maxWaiting` bounds those. */
  readonly cache: HandleCache<Sequence<bigint>>;
  /** Requests that wait for the database. */
  waiting = 0;
  readonly #options: SequencesOptions;
  readonly #opening = new Map<string, Promise<void>>();

  constructor(ids: Allocator, options: SequencesOptions) {
    this.ids = ids;
    this.autoCreate = options.autoCreate;
    this.#options = options;
    this.cache = new HandleCache(options.maxSequences, (name) => ids.forget(name));
  }

  get inUse(): ReadonlyMap<string, Sequence<bigint>> {
    return this.cache.handles;
  }

  /** Every request that may wait for the database goes through here, so that their number has a limit. */
  async admit<T>(work: () => Promise<T>): Promise<T> {
    const { maxWaiting } = this.#options;
    if (this.waiting >= maxWaiting) {
      throw new IdframeError(
        'OVERLOADED',
        `${maxWaiting} requests wait for the database already. Try again, or try another replica.`,
      );
    }
    this.waiting++;
    try {
      return await work();
    } finally {
      this.waiting--;
    }
  }

  /** An ID from memory, if the sequence is in use and has one. */
  tryNext(name: string): bigint | undefined {
    return this.cache.get(name)?.tryNext();
  }

  use<T>(input: string, mayCreate: boolean, work: (sequence: Sequence<bigint>) => Promise<T>): Promise<T> {
    return this.admit(async () => {
      const name = this.inUse.has(input) ? input : checkName(input);
      return this.cache.using(name, async () => {
        if (!this.inUse.has(name)) await this.#findOnce(name, mayCreate);
        return work(this.cache.get(name) ?? this.cache.set(name, this.ids.sequence(name, { type: 'bigint' })));
      });
    });
  }

  /** A one-row table, or one that ignores case, would answer to endless names. Only the row's own counts. */
  async describe(name: string): Promise<SequenceState> {
    return this.#own(name, await this.ids.describe(name));
  }

  async reset(input: string): Promise<void> {
    const name = checkName(input);
    // Also one that was dropped, whose refusal is kept.
    const sequence = this.ids.sequence(name, { type: 'bigint' });
    const wasKnown = this.inUse.has(name) || sequence.stats().failing;
    sequence.reset();
    // Its row is looked for anew at the next use.
    this.cache.drop(name);
    if (!wasKnown) await this.admit(() => this.describe(name));
  }

  async #own(name: string, state: SequenceState | undefined): Promise<SequenceState> {
    if (state?.name === checkName(name)) return state;
    const mark = state ? undefined : await this.ids.mark(name);
    throw mark === undefined ? notFound(name, 'this service') : goneAt(name, mark);
  }

  #findOnce(name: string, mayCreate: boolean): Promise<void> {
    const key = `${mayCreate}:${name}`;
    const opening = this.#opening.get(key) ?? this.#find(name, mayCreate).finally(() => this.#opening.delete(key));
    this.#opening.set(key, opening);
    return opening;
  }

  async #find(name: string, mayCreate: boolean): Promise<void> {
    const state = await this.ids.describe(name);
    if (state || !mayCreate || !this.autoCreate) await this.#own(name, state);
    else await this.#create(name);
  }

  async #create(name: string): Promise<void> {
    // A row that vanished while its sequence was refused must not start again.
    const sequence = this.ids.sequence(name, { type: 'bigint' });
    const { failing, lastError } = sequence.stats();
    if (!this.inUse.has(name)) this.ids.forget(name);
    if (failing && lastError?.code === 'REWOUND') throw lastError;
    await this.ids.create(name);
    await this.describe(name);
  }
}
