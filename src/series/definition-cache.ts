import type { Deadline } from '../scheduling/deadline.js';
import { SharedWork } from '../scheduling/shared-work.js';
import type { SeriesContext } from './context.js';
import type { SeriesOptions } from './contract.js';
import { checkSeriesOptions } from './definition.js';
import type { Format } from './format.js';
import { checkAgrees, type DefinitionStore, decode, encode, noSeries, redefine, type Stored } from './stored.js';

/** One handle's copy of the stored definition, checked against the options that the handle was given. */
export class DefinitionCache {
  /** Undefined for a handle that follows the stored definition. */
  wanted: Format | undefined;
  /** As last read and agreed with. */
  stored: Stored | undefined;
  readAt = Number.NEGATIVE_INFINITY;
  readonly #name: string;
  readonly #context: SeriesContext;
  readonly #refreshing = new SharedWork<Stored>();
  #changing: Promise<unknown> | undefined;

  constructor(name: string, wanted: Format | undefined, context: SeriesContext) {
    this.#name = name;
    this.wanted = wanted;
    this.#context = context;
  }

  /** Reads the definition anew on the allocator's own connections, and stores it if it is missing. */
  refresh(caller: Deadline): Promise<Stored> {
    return this.#refreshing.join(caller, async (deadline) => {
      const stored = await this.refreshFrom(this.#context.definitions(deadline), deadline);
      this.readAt = performance.now();
      return stored;
    });
  }

  async refreshFrom(store: DefinitionStore, deadline?: Deadline): Promise<Stored> {
    const found = await this.#read(store, deadline);
    if (found) return found;
    if (this.wanted && this.#context.create) await store.insert(encode(this.#name, 1, [this.wanted]));
    return (await this.#read(store, deadline)) ?? Promise.reject(noSeries(this.#name));
  }

  /** For calls that change nothing: a definition that is not stored yet counts as it is given. */
  async look(deadline: Deadline): Promise<Stored> {
    const found = await this.#read(this.#context.definitions(deadline), deadline);
    if (found) return found;
    if (this.wanted) return decode(encode(this.#name, 0, [this.wanted]));
    throw noSeries(this.#name);
  }

  change(deadline: Deadline, changes: Partial<SeriesOptions>): Promise<void> {
    const changing = this.#store(deadline, changes);
    this.#changing = changing.catch(() => {});
    return changing;
  }

  async #store(deadline: Deadline, changes: Partial<SeriesOptions>): Promise<void> {
    const given = Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined));
    this.stored = await redefine(this.#context.definitions(deadline), this.#name, (held) => {
      const base = (this.wanted ?? held)?.definition;
      if (!base && changes.format === undefined) throw noSeries(this.#name);
      return checkSeriesOptions({ ...base, ...given } as SeriesOptions);
    });
    this.wanted &&= this.stored.format;
  }

  async #read(store: DefinitionStore, deadline: Deadline | undefined): Promise<Stored | undefined> {
    const { wanted } = this;
    const row = await store.read(this.#name);
    if (!row) return undefined;
    if (row.revision === this.stored?.revision && row.definitions === this.stored.definitions) return this.stored;
    // A change that this very handle makes is no disagreement.
    if (this.#changing && this.stored && row.revision > this.stored.revision)
      await (deadline?.waitFor(this.#changing) ?? this.#changing);
    if (wanted !== this.wanted) return this.#read(store, deadline);
    // Once a change is seen, no call may go on with what was agreed before it.
    this.stored = undefined;
    const stored = decode(row, wanted);
    if (wanted) checkAgrees(stored, wanted);
    this.stored = stored;
    return stored;
  }
}
