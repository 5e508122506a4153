import type { Knex } from 'knex';
import { DIALECTS } from '../../stores/dialects.js';
import { databaseOf } from '../application-db.js';
import { microseconds } from '../journal.js';
import { qualified, SEQUENCE_NAME } from '../plan.js';
import { networkTrip, type Setting } from './strategy.js';

export interface Range {
  first: number;
  last: number;
}

/** The statements of one hand-made reservation. Each is noted, so that a collision can be retraced. */
export class FrameDraw {
  readonly size: number;
  readonly #setting: Setting;
  readonly #db: Knex;
  readonly #fold: (column: string) => string;
  readonly #steps: { at: number; text: string }[] = [];

  constructor(setting: Setting, db: Knex = setting.db) {
    this.size = setting.plan.frameSize;
    this.#setting = setting;
    this.#db = db;
    this.#fold = DIALECTS[databaseOf(setting.plan.url).dialect].fold;
  }

  async add(): Promise<void> {
    await networkTrip(this.#setting.plan);
    await this.#row().increment(this.#fold('next_value'), this.size);
    this.#steps.push({ at: microseconds(), text: `UPDATE counter + ${this.size}` });
  }

  async read(): Promise<number> {
    await networkTrip(this.#setting.plan);
    const value = Number((await this.#row().pluck(this.#fold('next_value')))[0]);
    this.#steps.push({ at: microseconds(), text: `SELECT counter: ${value}` });
    return value;
  }

  async write(value: number): Promise<void> {
    await networkTrip(this.#setting.plan);
    await this.#row().update(this.#fold('next_value'), value);
    this.#steps.push({ at: microseconds(), text: `UPDATE counter = ${value}` });
  }

  /** The two statements that most table generators use. Sound only inside one transaction that commits. */
  async addThenRead(): Promise<Range> {
    await this.add();
    return this.claim((await this.read()) - this.size);
  }

  claim(first: number): Range {
    const last = first + this.size - 1;
    const { journal } = this.#setting;
    journal.write('reserved', first, last);
    for (const { at, text } of this.#steps) journal.write('step', first, last, text, at);
    journal.write('step', first, last, `takes the frame ${first} to ${last}`);
    return { first, last };
  }

  #row(): Knex.QueryBuilder {
    const { tables } = this.#setting;
    return this.#db(qualified(tables, tables.counters)).where(this.#fold('name'), SEQUENCE_NAME);
  }
}

/** Hands out frames correctly within one process, so that a strategy built on it has only its own fault. */
export function guardedCursor(
  reserve: (transaction: Knex.Transaction | undefined) => Promise<Range>,
): (transaction: Knex.Transaction | undefined) => Promise<number> {
  let next = 1;
  let last = 0;
  let refill: Promise<void> | undefined;
  return async (transaction) => {
    while (next > last) {
      refill ??= reserve(transaction)
        .then((frame) => {
          next = frame.first;
          last = frame.last;
        })
        .finally(() => {
          refill = undefined;
        });
      await refill;
    }
    return next++;
  };
}
