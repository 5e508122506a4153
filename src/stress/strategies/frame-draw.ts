import type { Knex } from 'knex';
import { DIALECTS } from '../../stores/dialects.js';
import { databaseOf } from '../application-db.js';
import { microseconds } from '../journal.js';
import { qualified, SEQUENCE_NAME } from '../plan.js';
import { type Begin, networkTrip, type Setting } from './strategy.js';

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
    await this.#send(this.#row().increment(this.#fold('next_value'), this.size), () => `UPDATE counter + ${this.size}`);
  }

  async read(): Promise<number> {
    const query = this.#row().pluck(this.#fold('next_value'));
    const [value] = await this.#send<unknown[]>(query, ([read]) => `SELECT counter: ${read}`);
    return Number(value);
  }

  async write(value: number): Promise<void> {
    await this.#send(this.#row().update(this.#fold('next_value'), value), () => `UPDATE counter = ${value}`);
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

  /** The first statement is timed when sent and the second when answered, so reservations that overlapped show as such. */
  async #send<T>(query: PromiseLike<T>, describe: (result: T) => string): Promise<T> {
    await networkTrip(this.#setting.plan);
    const sentAt = microseconds();
    const result = await query;
    this.#steps.push({ at: this.#steps.length === 0 ? sentAt : microseconds(), text: describe(result) });
    return result;
  }

  #row(): Knex.QueryBuilder {
    const { tables } = this.#setting;
    return this.#db(qualified(tables, tables.counters)).where(this.#fold('name'), SEQUENCE_NAME);
  }
}

/** Hands out frames correctly within one process, so that a strategy built on it has only its own fault. */
export function guardedCursor(reserve: (begin: Begin) => Promise<Range>): (begin: Begin) => Promise<number> {
  let next = 1;
  let last = 0;
  let refill: Promise<void> | undefined;
  return async (begin) => {
    while (next > last) {
      refill ??= reserve(begin)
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
