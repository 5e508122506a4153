import { checkSignal } from '../scheduling/signals.js';
import { leftAlone } from './draw-alone.js';
import type { Gapless, Move, Outcome } from './gapless/gapless.js';
import { sqliteDefinitions } from './gapless/sqlite-definitions.js';
import type { Transaction } from './gapless/transaction.js';
import { requestOf, textsOf } from './keys/records.js';
import { MOST_ROUNDS } from './limits.js';
import { type Call, type OwnSeries, unlessOutdated } from './open-series.js';
import { type DefinitionStore, isSameRow, type Stored } from './stored.js';
import { counterName } from './tables.js';

/**
 * One call's work inside the caller's transaction. Only the steps on our own connections have a deadline. A statement
 * in the transaction is always waited for, since a number that it draws must reach the caller.
 */
export class InTransaction {
  readonly tx: Transaction;
  readonly #series: OwnSeries;
  readonly #gapless: Gapless;
  readonly #signal: AbortSignal | undefined;
  /** On SQLite what was stored before may have been rolled back, and to refresh is to write in the transaction. */
  readonly #definitions: DefinitionStore | undefined;
  #stored: Stored | undefined;
  #isFresh = false;

  constructor(series: OwnSeries, gapless: Gapless, tx: Transaction, signal: AbortSignal | undefined) {
    const { sql } = series.context;
    this.tx = tx;
    this.#series = series;
    this.#gapless = gapless;
    this.#signal = signal;
    this.#definitions = sql?.database.dialect.name === 'sqlite' ? sqliteDefinitions(sql, tx) : undefined;
    this.#stored = this.#definitions ? undefined : series.definition.stored;
  }

  /** Undefined where there is no transaction to go into: without `tx`, and over `memoryStore()`. */
  static run<T>(
    series: OwnSeries,
    { tx, signal }: Pick<Call, 'tx' | 'signal'>,
    work: (inside: InTransaction) => Promise<T>,
  ): Promise<T> | undefined {
    const gapless = tx === undefined || tx === null ? undefined : series.gapless;
    return gapless?.within(tx, async (transaction) => {
      checkSignal(signal);
      await gapless.checkOpen(transaction);
      return work(new InTransaction(series, gapless, transaction, signal));
    });
  }

  /** The same for a look at one counter, which needs no open transaction. */
  static read(
    series: OwnSeries,
    tx: unknown,
    counter: string,
    signal?: AbortSignal,
  ): Promise<number | undefined> | undefined {
    const gapless = tx === undefined ? undefined : series.gapless;
    return gapless?.within(tx, (transaction) => new InTransaction(series, gapless, transaction, signal).read(counter));
  }

  async refresh(): Promise<Stored> {
    const cache = this.#series.definition;
    this.#stored = await (this.#definitions
      ? cache.refreshFrom(this.#definitions)
      : this.#series.call('draw on', this.#signal, (deadline) => cache.refresh(deadline, false)));
    this.#isFresh = true;
    return this.#stored;
  }

  /** Stores nothing. */
  look(): Promise<Stored> {
    const cache = this.#series.definition;
    return this.#series.call('read', this.#signal, (deadline) => cache.look(deadline, this.#definitions));
  }

  async take(count: number, call: Call): Promise<string[]> {
    const series = this.#series;
    const { stored, move, outcome } = await this.#move((stored) => {
      const slot = series.slotOf(stored.format, call);
      const request = call.key === undefined ? undefined : requestOf(stored, slot, call.key, count);
      return { slot, request, count, counter: counterName(series.name, slot), last: stored.format.lastIn(slot) };
    });
    if (count === 0) return [];
    const { first, record } = outcome;
    if (record && move.request) return textsOf(record, move.request, stored, move.slot);
    if (first === undefined) throw stored.format.exhausted(series.name, move.slot);
    return stored.format.writeMany(move.slot, first, count);
  }

  /** `before` is the row's value as `read` gave it. Never lowers it, and makes it if it is missing. */
  async raise(counter: string, before: number | undefined, to: number): Promise<void> {
    for (let next = before; next === undefined || next < to; ) {
      const { stored, move, outcome } = await this.#move(({ format }) => {
        const count = Math.max(0, to - (next ?? format.definition.start));
        return { counter, count, last: to - 1 };
      });
      if (move.count === 0 && (this.#gapless.isPrepared(move) || (await this.#prepare(stored, move))))
        return this.#gapless.insert(this.tx, stored, counter);
      if (move.count === 0) continue;
      next = outcome.first === undefined ? outcome.next : outcome.first + move.count;
    }
  }

  /** The counter as a draw would find it, with the transaction's own draws. */
  async read(counter: string): Promise<number | undefined> {
    const [series, gapless] = [this.#series, this.#gapless];
    const { tables } = series.context;
    if (!tables?.isPinned) await series.call('read', this.#signal, async (deadline) => tables?.pin(deadline));
    if (!gapless.makesRowsApart) return gapless.read(this.tx, counter);
    // The transaction's snapshot may be old, and under SERIALIZABLE its look for a missing row would block our insert.
    const committed = await series.call('read', this.#signal, (deadline) => series.counters.read(deadline, counter));
    return committed === undefined ? undefined : Math.max(committed, (await gapless.read(this.tx, counter)) ?? 0);
  }

  /** By the definition in force. Gives neither `first` nor `record` only if the counter is too high. */
  async #move<M extends Move>(plan: (stored: Stored) => M): Promise<{ stored: Stored; move: M; outcome: Outcome }> {
    const gapless = this.#gapless;
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const stored = this.#stored ?? (await this.refresh());
      const move = unlessOutdated(this.#isFresh, () => plan(stored));
      if (!move) this.#stored = undefined;
      if (move?.count === 0) return { stored, move, outcome: {} };
      if (!move || !(gapless.isPrepared(move) || (await this.#prepare(stored, move)))) continue;
      checkSignal(this.#signal);
      const isInForce = async (): Promise<boolean> => isSameRow(await this.refresh(), stored);
      const isKnown = this.#isFresh || this.#series.definition.isRecent || gapless.isKnown(stored);
      if (!isKnown && !(await gapless.isInForce(this.tx, stored, isInForce))) {
        this.#stored = undefined;
        continue;
      }
      const outcome = await gapless.draw(this.tx, stored, move, isInForce);
      const isDone = outcome.first !== undefined || outcome.record !== undefined;
      if (isDone || ((await isInForce()) && (outcome.next ?? 0) + move.count - 1 > move.last))
        return { stored, move, outcome };
    }
    throw leftAlone(this.#series.name);
  }

  /** False if the definition has changed. A row is made only under one that was in force just before, and after. */
  #prepare(stored: Stored, move: Move): Promise<boolean> {
    const cache = this.#series.definition;
    return this.#series.call('draw on', this.#signal, async (deadline) => {
      this.#stored = await cache.recent(deadline, false);
      if (this.#stored === stored) await this.#gapless.prepare(deadline, stored, move);
      this.#stored = await cache.recent(deadline, false);
      return this.#stored === stored;
    });
  }
}
