import {
  BIND_COLUMN,
  type BoundColumn,
  CLEAR_COLUMN,
  type Doubt,
  ID_RANGE,
  type IdRange,
  SINCE_RESET,
} from '../../allocator/key-floor.js';
import { IdframeError, messageOf, show } from '../../errors.js';
import type { KeyRange } from '../../stores/frame-store.js';
import { RELOAD_IDLE_SECONDS, truncated, truncationQuery } from '../../stores/postgres/truncation.js';
import { fillSlots, type IdSource, type Slot, specsOf } from '../keys.js';
import { storedKeys } from './conflicting-rows.js';
import { type ColumnPlace, cellsOf, type Flavour, literal, pathOf, quoteTable, type RunSql } from './flavour.js';
import { largestKey } from './largest-key.js';
import { byStatement, replaceUsedKeys } from './used-keys.js';

/** How long a pool may take before it counts as full of callers that draw IDs past the plugin. */
const POOL_PATIENCE_MS = 500;
/** For a column that may not be read. */
const LOOK_AGAIN_MS = 60_000;

/** The ways into an application's database. */
export interface Access {
  flavour: Flavour | undefined;
  /** Through the ORM's pool. */
  pooled?: RunSql | undefined;
  /** On a connection made for the purpose. */
  spare?: RunSql | undefined;
  /** Completes a place, where the ORM learns its schema only on connecting. */
  locate?: ((place: ColumnPlace) => Promise<ColumnPlace>) | undefined;
}

type Largest = Promise<bigint | undefined>;

/** The connection of a caller that waits for keys. */
interface Loan {
  run: RunSql;
  reads: Promise<unknown>[];
}

interface Bindable {
  name: string;
  [BIND_COLUMN](column: BoundColumn): void;
  [CLEAR_COLUMN](column: BoundColumn): Promise<void>;
  /** A sequence from a copy of version 0.1 has neither of these. */
  [ID_RANGE]?: IdRange;
  [SINCE_RESET]?: object;
}

/** Whether a source is one of idframe's sequences, and not a generator of the application's own. */
export function isSequence(source: IdSource): source is IdSource & Bindable {
  return BIND_COLUMN in source;
}

/** What is known of one column for one sequence. */
interface Watch {
  column: BoundColumn;
  isBound: boolean;
  /** The sequence's `SINCE_RESET` when it was last taken to be above the column's keys. */
  clearedIn: object | undefined;
  clearing: Promise<void> | undefined;
  /** Set if the keys could not be seen. */
  lookAgainAt: number | undefined;
  /** Whether the application has been told that drawn keys cannot be looked up. */
  isBlind: boolean;
}

/**
 * Lets sequences read the keys in one database's tables. The callers that wait for keys may hold every
 * connection of the pool, so each lends its own for as long as it waits.
 */
export class TableReader {
  readonly access: Access;
  readonly #watches = new WeakMap<IdSource, Map<string, Watch>>();
  readonly #loans = new Set<Loan>();
  readonly #borrowers = new Set<(loan: Loan) => void>();

  constructor(access: Access) {
    this.access = access;
  }

  /** At start-up. Unless `isTrusted`, a row that the sequence has already is checked against the keys too. */
  bind(source: IdSource, place: ColumnPlace, isTrusted = true): void {
    if (!isSequence(source)) return;
    const watch = this.#watch(source, place);
    if (watch.isBound) return;
    watch.isBound = true;
    if (isTrusted) watch.clearedIn = source[SINCE_RESET] ?? source;
    source[BIND_COLUMN](watch.column);
  }

  /** Before an insert: moves the sequence above keys that it has not seen since its last reset, such as a tenant's. */
  admit(source: IdSource, place: ColumnPlace, held: RunSql | undefined): Promise<void> | undefined {
    if (!isSequence(source)) return undefined;
    const [watch, since] = [this.#watch(source, place), source[SINCE_RESET] ?? source];
    const { clearedIn, clearing, lookAgainAt } = watch;
    if (clearedIn === since && (lookAgainAt === undefined || performance.now() < lookAgainAt))
      return clearing && this.lending(held, () => clearing);
    watch.clearedIn = since;
    watch.lookAgainAt = undefined;
    watch.clearing = this.lending(held, () => source[CLEAR_COLUMN](watch.column)).then(
      () => {
        watch.clearing = undefined;
      },
      (error: unknown) => {
        watch.clearedIn = undefined;
        throw error;
      },
    );
    return watch.clearing;
  }

  /** `held` runs SQL on the connection that the caller holds, if it holds one. */
  async lending<T>(held: RunSql | undefined, draw: () => Promise<T>): Promise<T> {
    if (!held) return draw();
    const loan: Loan = { run: held, reads: [] };
    this.#loans.add(loan);
    for (const borrow of this.#borrowers) borrow(loan);
    try {
      return await draw();
    } finally {
      this.#loans.delete(loan);
      if (loan.reads.length > 0) await Promise.allSettled(loan.reads);
    }
  }

  async fill(slots: readonly Slot[], held: RunSql | undefined): Promise<void> {
    if (slots.length === 0) return;
    const specs = specsOf(slots);
    for (const { source, place } of specs) {
      const admitting = place && this.admit(source, place, held);
      if (admitting) await admitting;
    }
    await this.lending(held, () => fillSlots(slots, specs));
    if (slots.some(({ among }) => among)) await this.replaceUsed(slots, held);
  }

  /** For filled slots that have `among`: draws again until no row has one of their keys. */
  async replaceUsed(slots: readonly Slot[], held: RunSql | undefined): Promise<void> {
    const { flavour, pooled, locate } = this.access;
    const run = held ?? pooled;
    for (const statement of byStatement(slots)) {
      const { source, place } = statement[0].spec;
      if (!flavour || !run || !place || !isSequence(source)) continue;
      const [watch, name] = [this.#watch(source, place), show(pathOf(place).join('.'))];
      const found = (await locate?.(place)) ?? place;
      const isChecked = await replaceUsedKeys(statement, {
        storedKeys: (keys) => storedKeys({ flavour, place: found, run, keys }),
        fill: (some) => this.lending(held, () => fillSlots(some)),
        moveOn: async (key) => {
          await this.lending(held, () => source[CLEAR_COLUMN](watch.column));
          source[ID_RANGE]?.warn(
            `Sequence ${show(source.name)} drew ${key}, which a row has in ${name}, and has moved on. Other processes may hold such keys too: after rows were stored with keys of their own, run "idframe sync" and restart them.`,
          );
        },
      });
      if (isChecked || watch.isBlind) continue;
      watch.isBlind = true;
      source[ID_RANGE]?.warn(
        `The application's account may not read ${name}, so an insert could skip or update a row that has a drawn key already. Grant it SELECT on that column.`,
      );
    }
  }

  #watch(source: IdSource, place: ColumnPlace): Watch {
    const watches = this.#watches.get(source) ?? new Map<string, Watch>();
    const path = pathOf(place);
    const known = watches.get(path.join('\0'));
    if (known) return known;
    const largest: BoundColumn['largest'] = async (range, throughStore, doubt) => {
      const doubting = (why: Doubt): void => {
        // An insert into a table that is really missing fails, so to look at each costs nothing.
        if (why === 'missing') watch.lookAgainAt = 0;
        doubt?.(why);
      };
      try {
        return await this.#largest((await this.access.locate?.(place)) ?? place, range, throughStore, doubting);
      } catch (error) {
        if ((error as IdframeError).retryable === false) watch.lookAgainAt = performance.now() + LOOK_AGAIN_MS;
        throw error;
      }
    };
    const watch: Watch = {
      column: { path, lastKey: () => place.lastKey, largest },
      isBound: false,
      clearedIn: undefined,
      clearing: undefined,
      lookAgainAt: undefined,
      isBlind: false,
    };
    this.#watches.set(source, watches.set(path.join('\0'), watch));
    return watch;
  }

  #largest(place: ColumnPlace, range: KeyRange, throughStore: () => Largest, doubt: (why: Doubt) => void): Largest {
    const { flavour, pooled, spare } = this.access;
    const [loan] = this.#loans;
    if (!flavour || (!loan && !pooled)) return throughStore();
    const read = (run: RunSql): Largest =>
      largestKey(run, flavour, place, range, throughStore, doubt).catch((cause: unknown) => {
        if (cause instanceof IdframeError) throw cause;
        const message = `Cannot read the keys in ${show(place.table)}, above which a new sequence must start: ${messageOf(cause)}. Mend that, or make the sequence with "idframe create --start".`;
        throw new IdframeError('UNAVAILABLE', message, { cause });
      });
    const readOn = (lent: Loan): Largest => {
      const reading = read(lent.run);
      // A transaction that has failed must not be asked again in place of a sound one.
      lent.reads.push(reading.catch((error: IdframeError) => error.retryable && this.#loans.delete(lent)));
      return reading;
    };
    if (loan || !pooled) return readOn(loan as Loan);

    let stop = (): void => {};
    return new Promise<bigint | undefined>((resolve, reject) => {
      const elsewhere = (): Largest => (spare ? read(spare) : throughStore());
      const borrow = (lent: Loan): void => {
        stop();
        readOn(lent).then(resolve, reject);
      };
      const lookForTruncation = (): void => {
        if (flavour !== 'postgres') return;
        const query = truncationQuery(quoteTable(flavour, place)).render((value) => literal(flavour, String(value)));
        cellsOf(spare ?? pooled, query).then(
          ([row]) => row && reject(truncated()),
          () => {},
        );
      };
      let timer = setTimeout(() => {
        elsewhere().then(resolve, () => {});
        lookForTruncation();
        timer = setTimeout(lookForTruncation, RELOAD_IDLE_SECONDS * 1000);
      }, POOL_PATIENCE_MS);
      stop = () => {
        clearTimeout(timer);
        this.#borrowers.delete(borrow);
      };
      this.#borrowers.add(borrow);
      read(pooled).then(resolve, (error: IdframeError) => {
        // The pool may be closed for good, as that of an ORM instance which has been replaced.
        if (error.retryable && this.#borrowers.has(borrow)) elsewhere().then(resolve, () => reject(error));
        else if (!error.retryable) reject(error);
      });
    }).finally(() => stop());
  }
}
