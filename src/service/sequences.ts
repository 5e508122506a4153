import { IdframeError, notFound } from '../errors.js';
import type { Allocator, Sequence, SequenceState } from '../index.js';
import { checkName } from '../validate.js';
import { goneAt } from '../witness/guard.js';

export interface SequencesOptions {
  autoCreate: boolean;
  maxSequences: number;
  maxWaiting: number;
}

/** The sequences that this replica serves. A name gets a handle only once it is known to have a row. */
export class Sequences {
  readonly ids: Allocator;
  readonly autoCreate: boolean;
  /** The one that was used longest ago comes first. */
  readonly inUse = new Map<string, Sequence<bigint>>();
  /** Requests that wait for the database. */
  waiting = 0;
  dropped = 0;
  readonly #options: SequencesOptions;
  readonly #opening = new Map<string, Promise<void>>();
  /** How many requests are working with each name. */
  readonly #users = new Map<string, number>();
  #latest: string | undefined;

  constructor(ids: Allocator, options: SequencesOptions) {
    this.ids = ids;
    this.autoCreate = options.autoCreate;
    this.#options = options;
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
    return this.#touch(name)?.tryNext();
  }

  use<T>(input: string, mayCreate: boolean, work: (sequence: Sequence<bigint>) => Promise<T>): Promise<T> {
    return this.admit(async () => {
      const name = this.inUse.has(input) ? input : checkName(input);
      this.#users.set(name, (this.#users.get(name) ?? 0) + 1);
      try {
        if (!this.inUse.has(name)) await this.#findOnce(name, mayCreate);
        return await work(this.#touch(name) ?? this.#open(name));
      } finally {
        const others = (this.#users.get(name) ?? 1) - 1;
        if (others > 0) this.#users.set(name, others);
        else this.#users.delete(name);
        this.#dropIdleOverLimit();
      }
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
    if (!this.#users.has(name) && this.ids.forget(name)) this.inUse.delete(name);
    if (!wasKnown) await this.admit(() => this.describe(name));
  }

  async #own(name: string, state: SequenceState | undefined): Promise<SequenceState> {
    if (state?.name === checkName(name)) return state;
    const mark = state ? undefined : await this.ids.mark(name);
    throw mark === undefined ? notFound(name, 'this service') : goneAt(name, mark);
  }

  #touch(name: string): Sequence<bigint> | undefined {
    const sequence = this.inUse.get(name);
    if (sequence && name !== this.#latest) {
      this.inUse.delete(name);
      this.inUse.set(name, sequence);
      this.#latest = name;
    }
    return sequence;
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

  #open(name: string): Sequence<bigint> {
    const sequence = this.ids.sequence(name, { type: 'bigint' });
    this.inUse.set(name, sequence);
    this.#latest = name;
    return sequence;
  }

  /** One on which requests wait stays until they are answered; `maxWaiting` bounds those. */
  #dropIdleOverLimit(): void {
    for (const name of this.inUse.keys()) {
      if (this.inUse.size <= this.#options.maxSequences) return;
      if (this.#users.has(name) || !this.ids.forget(name)) continue;
      this.inUse.delete(name);
      this.dropped++;
    }
  }
}
