import { IdframeError, notFound } from '../errors.js';
import type { Allocator, Sequence, SequenceState } from '../index.js';
import { checkName } from '../validate.js';

export interface SequencesOptions {
  autoCreate: boolean;
  maxSequences: number;
  maxWaiting: number;
}

/** The sequences that this replica serves. A name gets a handle only once it is known to have a row. */
export class Sequences {
  readonly ids: Allocator;
  readonly autoCreate: boolean;
  readonly inUse = new Map<string, Sequence<bigint>>();
  /** Requests that wait for the database. */
  waiting = 0;
  readonly #options: SequencesOptions;
  readonly #opening = new Map<string, Promise<Sequence<bigint>>>();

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

  use<T>(name: string, mayCreate: boolean, work: (sequence: Sequence<bigint>) => Promise<T>): Promise<T> {
    return this.admit(async () => work(this.inUse.get(name) ?? (await this.#open(checkName(name), mayCreate))));
  }

  /** A one-row table, or one that ignores case, would answer to endless names. Only the row's own counts. */
  async describe(name: string): Promise<SequenceState> {
    const state = await this.ids.describe(name);
    if (state?.name !== checkName(name)) throw notFound(name, 'this service');
    return state;
  }

  async reset(input: string): Promise<void> {
    const name = checkName(input);
    const sequence = this.inUse.get(name);
    sequence?.reset();
    // Its row is looked for anew at the next use.
    if (sequence) this.inUse.delete(name);
    else await this.admit(() => this.describe(name));
  }

  #open(name: string, mayCreate: boolean): Promise<Sequence<bigint>> {
    const key = `${mayCreate}:${name}`;
    const opening = this.#opening.get(key) ?? this.#find(name, mayCreate).finally(() => this.#opening.delete(key));
    this.#opening.set(key, opening);
    return opening;
  }

  async #find(name: string, mayCreate: boolean): Promise<Sequence<bigint>> {
    const known = this.inUse.get(name);
    if (known) return known;
    if (mayCreate && this.autoCreate && !(await this.ids.describe(name))) {
      this.#checkRoom();
      await this.ids.create(name);
    }
    await this.describe(name);
    if (!this.inUse.has(name)) this.#checkRoom();
    const sequence = this.ids.sequence(name, { type: 'bigint' });
    this.inUse.set(name, sequence);
    return sequence;
  }

  #checkRoom(): void {
    const { maxSequences } = this.#options;
    if (this.inUse.size < maxSequences) return;
    throw new IdframeError(
      'OVERLOADED',
      `This replica serves ${maxSequences} sequences already. Raise --max-sequences.`,
    );
  }
}
