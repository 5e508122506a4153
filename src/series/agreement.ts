import { setTimeout as sleep } from 'node:timers/promises';
import type { SeriesOptions } from './contract.js';
import { checkSeriesOptions } from './definition.js';
import type { Format } from './format.js';
import type { Home } from './home.js';
import { GAPLESS_TRUST_MS } from './limits.js';
import { checkAgrees, decode, encode, noSeries, redefine, type Shelf, type Stored } from './stored.js';

/** Keeps a handle's options and the stored definition in step. */
export class Agreement {
  /** Undefined for a handle that follows the stored definition. */
  wanted: Format | undefined;
  /** As last read and agreed with. */
  stored: Stored | undefined;
  readAt = Number.NEGATIVE_INFINITY;
  readonly #name: string;
  readonly #home: Home;
  #settling: Promise<Stored> | undefined;
  #changing: Promise<unknown> | undefined;

  constructor(name: string, wanted: Format | undefined, home: Home) {
    this.#name = name;
    this.wanted = wanted;
    this.#home = home;
  }

  /** Reads the definition anew on the allocator's own connections, and stores it if it is missing. */
  settle(): Promise<Stored> {
    this.#settling ??= this.settleOn(this.#home.shelf)
      .then((stored) => {
        this.readAt = performance.now();
        return stored;
      })
      .finally(() => {
        this.#settling = undefined;
      });
    return this.#settling;
  }

  async settleOn(shelf: Shelf): Promise<Stored> {
    const found = await this.#read(shelf);
    if (found) return found;
    if (this.wanted && this.#home.create) await shelf.insert(encode(this.#name, 1, [this.wanted]));
    return (await this.#read(shelf)) ?? Promise.reject(noSeries(this.#name));
  }

  /** For calls that change nothing: a definition that is not stored yet counts as it is given. */
  async look(): Promise<Stored> {
    const found = await this.#read(this.#home.shelf);
    if (found) return found;
    if (this.wanted) return decode(encode(this.#name, 0, [this.wanted]));
    throw noSeries(this.#name);
  }

  async change(changes: Partial<SeriesOptions>): Promise<void> {
    const changing = this.#store(changes);
    this.#changing = changing.catch(() => {});
    await changing;
    // So that no gapless draw which begins after this call goes by the old definition.
    if (this.#home.sql) await sleep(GAPLESS_TRUST_MS + 2);
  }

  async #store(changes: Partial<SeriesOptions>): Promise<void> {
    const given = Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined));
    this.stored = await redefine(this.#home.shelf, this.#name, (held) => {
      const base = (this.wanted ?? held)?.definition;
      if (!base && changes.format === undefined) throw noSeries(this.#name);
      return checkSeriesOptions({ ...base, ...given } as SeriesOptions);
    });
    this.wanted &&= this.stored.format;
  }

  async #read(shelf: Shelf): Promise<Stored | undefined> {
    const { wanted } = this;
    const row = await shelf.read(this.#name);
    if (!row) return undefined;
    if (row.revision === this.stored?.revision && row.definitions === this.stored.definitions) return this.stored;
    // A change that this very handle makes is no disagreement.
    if (this.stored && row.revision > this.stored.revision) await this.#changing;
    if (wanted !== this.wanted) return this.#read(shelf);
    // Once a change is seen, no call may go on with what was agreed before it.
    this.stored = undefined;
    const stored = decode(row);
    if (this.wanted) checkAgrees(stored, this.wanted);
    this.stored = stored;
    return stored;
  }
}
