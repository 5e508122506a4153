import { IdframeError, show } from '../errors.js';
import type { Deadline } from '../scheduling/deadline.js';
import { SharedWork } from '../scheduling/shared-work.js';
import type { BaseContext } from './context.js';
import { differenceOf } from './definition.js';
import type { Format } from './format.js';
import { TRUST_MS } from './limits.js';
import {
  checkAgrees,
  type DefinitionStore,
  decode,
  firstRow,
  isEarlier,
  isSameRow,
  noSeries,
  type Stored,
} from './stored.js';

function beingChanged(name: string): IdframeError {
  return new IdframeError(
    'UNAVAILABLE',
    `Series ${show(name)} is being corrected or deleted. End any transaction, and try again. If that change was broken off, repeat it, or undo it with "idframe series define --change" and no options.`,
  );
}

/** One handle's copy of the stored definition, checked against the options that the handle was given. */
export class DefinitionCache {
  /** Undefined for a handle that follows the stored definition. */
  wanted: Format | undefined;
  /** As last read and agreed with. */
  stored: Stored | undefined;
  /** The handle has also been asked for with no options, so it gives its own up once they are replaced. */
  mayFollow = false;
  /** Whether its options were found in force: never looked, once at least, or never. */
  agreement: 'unknown' | 'agreed' | 'refused' = 'unknown';
  #readAt = Number.NEGATIVE_INFINITY;
  readonly #name: string;
  readonly #context: BaseContext;
  readonly #refreshing = new SharedWork<Stored>();
  #changing: Promise<unknown> | undefined;

  constructor(name: string, wanted: Format | undefined, context: BaseContext) {
    this.#name = name;
    this.wanted = wanted;
    this.#context = context;
  }

  /** While this holds, the series cannot have been deleted or corrected: that waits for as long. */
  get isRecent(): boolean {
    return performance.now() - this.#readAt < TRUST_MS;
  }

  /**
   * Reads the definition anew on the allocator's own connections, and stores it if it is missing. A call inside a
   * transaction must not wait for a correction to end, since that may be waiting for the transaction.
   */
  async refresh(caller: Deadline, mayWait = true): Promise<Stored> {
    for (;;) {
      const stored = await this.#refreshing.join(caller, async (deadline) => {
        const began = performance.now();
        const stored = await deadline.retry(() => this.#readOrStore(this.#context.definitions(deadline), deadline));
        this.#readAt = began;
        return stored;
      });
      if (!stored.isWithdrawn) return stored;
      if (!mayWait) throw beingChanged(this.#name);
      await caller.backOff(beingChanged(this.#name));
    }
  }

  async recent(deadline: Deadline, mayWait = true): Promise<Stored> {
    return (this.isRecent && this.stored) || this.refresh(deadline, mayWait);
  }

  async refreshFrom(store: DefinitionStore): Promise<Stored> {
    const stored = await this.#readOrStore(store, undefined);
    if (stored.isWithdrawn) throw beingChanged(this.#name);
    return stored;
  }

  /** For calls that change nothing: a definition that is not stored yet counts as it is given. */
  async look(deadline: Deadline, store = this.#context.definitions(deadline)): Promise<Stored> {
    const found = await this.#read(store, deadline);
    if (found) return found;
    if (this.wanted) return decode({ ...firstRow(this.#name, this.wanted), revision: 0 });
    throw noSeries(this.#name);
  }

  /** Whether the handle's options are older than the stored ones. */
  isBehind(stored: Stored): boolean {
    const { wanted } = this;
    if (!wanted || !differenceOf(stored.format.definition, wanted.definition)) return false;
    return this.agreement === 'agreed' || isEarlier(stored, wanted);
  }

  /** A change that this very handle makes is no disagreement, so its other calls wait for it. */
  change(changing: Promise<Stored>): Promise<void> {
    const done = changing.then((stored) => {
      this.stored = stored;
      this.wanted &&= stored.format;
      this.agreement = 'agreed';
    });
    this.#changing = done.catch(() => {});
    return done;
  }

  async #readOrStore(store: DefinitionStore, deadline: Deadline | undefined): Promise<Stored> {
    let stored = await this.#read(store, deadline);
    if (!stored && this.wanted && this.#context.create) await store.insert(firstRow(this.#name, this.wanted));
    stored ??= await this.#read(store, deadline);
    if (!stored) throw noSeries(this.#name);
    return stored;
  }

  async #read(store: DefinitionStore, deadline: Deadline | undefined): Promise<Stored | undefined> {
    const { wanted } = this;
    const row = await store.read(this.#name);
    if (isSameRow(row, this.stored)) return this.stored;
    if (row && this.#changing && this.stored && row.revision > this.stored.revision)
      await (deadline?.waitFor(this.#changing) ?? this.#changing);
    if (wanted !== this.wanted) return this.#read(store, deadline);
    // Once a change is seen, no call may go on with what was agreed before it.
    this.stored = undefined;
    const stored = row && decode(row, wanted);
    if (!stored || stored.isWithdrawn) return stored;
    if (this.mayFollow && this.isBehind(stored)) this.wanted = undefined;
    if (this.agreement === 'unknown') this.agreement = 'refused';
    if (this.wanted) checkAgrees(stored, this.wanted);
    this.agreement = 'agreed';
    this.stored = stored;
    return stored;
  }
}
