import type { Doubt } from '../../allocator/key-floor.js';
import { IdframeError, messageOf, show } from '../../errors.js';
import type { KeyRange } from '../../stores/frame-store.js';
import { RELOAD_IDLE_SECONDS, truncated, truncationQuery } from '../../stores/postgres/truncation.js';
import { type ColumnPlace, cellsOf, type Flavour, literal, quoteTable, type RunSql } from './flavour.js';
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
  /** Completes a place, where the ORM learns its schema only on connecting. */
  locate?: ((place: ColumnPlace) => Promise<ColumnPlace>) | undefined;
}

type Largest = Promise<bigint | undefined>;

/** The connection of a caller that waits for keys. */
interface Loan {
  run: RunSql;
  reads: Promise<unknown>[];
}

/**
 * Finds a connection on which a sequence can read a table. The callers that wait for keys may hold every
 * connection of the pool, so each lends its own for as long as it waits.
 */
export class Connections {
  readonly access: Access;
  readonly #loans = new Set<Loan>();
  readonly #borrowers = new Set<(loan: Loan) => void>();

  constructor(access: Access) {
    this.access = access;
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

  largest(place: ColumnPlace, range: KeyRange, throughStore: () => Largest, doubt: (why: Doubt) => void): Largest {
    const { flavour, pooled, spare } = this.access;
    const [loan] = this.#loans;
    if (!flavour || (!loan && !pooled)) return throughStore();
    const read = (run: RunSql): Largest =>
      largestKey(run, flavour, place, range, throughStore, doubt).catch((cause: unknown) => {
        if (cause instanceof IdframeError) throw cause;
        const message = `Cannot read the keys in ${show(place.table)}, above which a new sequence must start: ${messageOf(cause)}. Fix that, or make the sequence with "idframe create --start".`;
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
