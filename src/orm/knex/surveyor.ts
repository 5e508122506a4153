import type { Knex } from 'knex';
import { closed } from '../../errors.js';
import type { Attempt } from '../../stores/frame-store.js';
import { type SpareConnection, spareConnection } from '../internals/knex.js';
import type { RunSql } from '../tables/flavour.js';

/** Long enough for sequences that start together to share the connection. */
const LINGER_MS = 100;

/** Looks at the database as the application's connections see it, one task at a time, on a connection of its own. */
export class Surveyor {
  readonly #knex: Knex;
  #connection: SpareConnection | undefined;
  #last: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  constructor(knex: Knex) {
    this.#knex = knex;
  }

  inTurn<T>(work: (run: RunSql) => Promise<T>, attempt: Attempt): Promise<T> {
    const abandoned = new Promise<never>((_, reject) => attempt.onAbandon(() => reject(closed())));
    const before = this.#last;
    const turn = Promise.race([abandoned, before]).then(async () => {
      clearTimeout(this.#timer);
      this.#connection ??= spareConnection(this.#knex);
      try {
        const result = await Promise.race([abandoned, work(this.#connection.run)]);
        this.#timer = setTimeout(() => this.close(), LINGER_MS);
        return result;
      } catch (error) {
        void this.close();
        throw error;
      }
    });
    this.#last = Promise.allSettled([before, turn]).then(() => {});
    return turn;
  }

  async close(): Promise<void> {
    clearTimeout(this.#timer);
    const connection = this.#connection;
    this.#connection = undefined;
    await connection?.close();
  }
}
