import {
  BIND_COLUMN,
  type BoundColumn,
  CLEAR_COLUMN,
  ID_RANGE,
  type IdRange,
  SINCE_RESET,
} from '../../allocator/key-floor.js';
import { IdframeError, messageOf, show } from '../../errors.js';
import type { KeyRange } from '../../stores/frame-store.js';
import { RELOAD_IDLE_SECONDS, truncated, truncationQuery } from '../../stores/postgres/truncation.js';
import { fillSlots, type IdSource, type Slot } from '../keys.js';
import { type ColumnPlace, cellsOf, type Flavour, literal, pathOf, quoteTable, type RunSql } from './flavour.js';
import { largestKey } from './largest-key.js';

/** How long a pool may take before it counts as full of callers that draw IDs past the plugin. */
const POOL_PATIENCE_MS = 500;

/** The ways into an application's database. */
export interface Access {
  flavour: Flavour | undefined;
  /** Through the ORM's pool. */
  pooled?: RunSql | undefined;
  /** On a connection made for the purpose. */
  spare?: RunSql | undefined;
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

function entriesOf<Value>(all: WeakMap<object, Map<string, Value>>, owner: object): Map<string, Value> {
  const entries = all.get(owner) ?? new Map<string, Value>();
  all.set(owner, entries);
  return entries;
}

/**
 * Lets sequences read the keys in one database's tables. The callers that wait for keys may hold every
 * connection of the pool, so each lends its own for as long as it waits.
 */
export class TableReader {
  readonly access: Access;
  /** The columns that each source was given at start-up. */
  readonly #bound = new WeakMap<IdSource, Map<string, undefined>>();
  /** The others that it has moved above since its last reset. One that is being looked at has the promise of that. */
  readonly #cleared = new WeakMap<object, Map<string, Promise<void> | undefined>>();
  readonly #loans = new Set<Loan>();
  readonly #borrowers = new Set<(loan: Loan) => void>();

  constructor(access: Access) {
    this.access = access;
  }

  /** At start-up. */
  bind(source: IdSource, place: ColumnPlace): void {
    if (!isSequence(source)) return;
    const [known, column] = [entriesOf(this.#bound, source), this.#columnAt(place)];
    if (known.has(column.path.join('\0'))) return;
    known.set(column.path.join('\0'), undefined);
    source[BIND_COLUMN](column);
  }

  /** Before an insert whose schema is chosen only now. The sequence may have started without regard to that table. */
  admit(source: IdSource, place: ColumnPlace, held: RunSql | undefined): Promise<void> | undefined {
    if (!isSequence(source)) return undefined;
    const [known, column] = [entriesOf(this.#cleared, source[SINCE_RESET] ?? source), this.#columnAt(place)];
    const key = column.path.join('\0');
    if (this.#bound.get(source)?.has(key)) return undefined;
    if (known.has(key)) {
      const clearing = known.get(key);
      return clearing && this.lending(held, () => clearing);
    }
    const clearing = this.lending(held, () => source[CLEAR_COLUMN](column));
    known.set(key, clearing);
    clearing.then(
      () => known.set(key, undefined),
      () => known.delete(key),
    );
    return clearing;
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
    if (slots.length > 0) await this.lending(held, () => fillSlots(slots));
  }

  #columnAt(place: ColumnPlace): BoundColumn {
    return {
      path: pathOf(place),
      lastKey: () => place.lastKey,
      largest: (range, throughStore) => this.#largest(place, range, throughStore),
    };
  }

  #largest(place: ColumnPlace, range: KeyRange, throughStore: () => Largest): Largest {
    const { flavour, pooled, spare } = this.access;
    const [loan] = this.#loans;
    if (!flavour || (!loan && !pooled)) return throughStore();
    const read = (run: RunSql): Largest =>
      largestKey(run, flavour, place, range, throughStore).catch((cause: unknown) => {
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
