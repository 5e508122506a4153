import { IdframeError, show } from '../../errors.js';
import type { Counters } from '../../scheduling/counters.js';
import type { Deadline } from '../../scheduling/deadline.js';
import { SharedWork } from '../../scheduling/shared-work.js';
import type { Dialect } from '../../stores/sql/dialect.js';
import { raw } from '../../stores/sql/fragment.js';
import type { SeriesDatabase } from '../database.js';
import { Entry } from '../keys/entry.js';
import type { KeyRecord, KeyRequest } from '../keys/records.js';
import { GAPLESS_TRUST_MS, MAX_OPEN_COUNTERS, TRUST_MS } from '../limits.js';
import { lowestStart, type Stored } from '../stored.js';
import { createKeysTable } from '../tables.js';
import type { CallersTables } from './callers-tables.js';
import { equals, literal } from './literals.js';
import { transactionOf } from './recognise.js';
import { AUTOCOMMIT, mentions, STATEMENTS, type Statements, type Step } from './statements.js';
import { NOT_OPEN, noTransaction, otherDatabase, type Transaction } from './transaction.js';

const MISSING_TABLE = /^42P01 |`42P01`|ER_NO_SUCH_TABLE|Table '.*' doesn't exist|Invalid object name|ORA-00942/;
/** As Knex, Sequelize, Kysely, Prisma, libSQL, mssql, postgres.js and pg-promise say it. Prisma's error for a time-out passes through. */
const ENDED =
  /Transaction query already complete|has been called on this transaction|Transaction is already (committed|rolled back)|on a (committed|rolled back) transaction|TRANSACTION_CLOSED|ENOTBEGUN|UNSAFE_TRANSACTION|TRANSACTION_ROLLED_BACK|against a released or lost connection/;

/** The last draw that was begun on each transaction. */
const latest = new WeakMap<object, Promise<unknown>>();

/** A counter is to go up by `count`, unless that takes it past the number `last`. */
export interface Move {
  counter: string;
  count: number;
  last: number;
  request?: KeyRequest | undefined;
}

/** The first number drawn; or what the key holds; or else the counter, which is too high or has a newer definition. */
export interface Outcome {
  first?: number;
  record?: KeyRecord;
  next?: number | undefined;
}

/** What is known of a counter's row on MySQL. */
interface Known {
  looking: SharedWork<void>;
  /** The definition under which it was last seen. */
  under?: Stored;
  /** Until it has issued a number, it may be removed with its series. */
  isUsed?: boolean;
}

/** Moves one series' counters with statements that need no connection of ours. The database's own errors pass through. */
export class Gapless {
  readonly #sql: SeriesDatabase;
  readonly #tables: CallersTables;
  readonly #counters: Counters;
  readonly #dialect: Dialect;
  readonly #statements: Statements;
  readonly #rows = new Map<string, Known>();
  #confirmed: { stored: Stored; at: number } | undefined;

  constructor(place: SeriesDatabase, tables: CallersTables, counters: Counters) {
    this.#sql = place;
    this.#tables = tables;
    this.#counters = counters;
    this.#dialect = place.database.dialect;
    this.#statements = STATEMENTS[this.#dialect.name];
  }

  /** Whether a counter's row is committed on a connection of ours before a caller draws on it. */
  get makesRowsApart(): boolean {
    return !this.#statements.insert;
  }

  /** Throws if the table of counters is gone. To make it again would start every period anew. */
  async check(deadline: Deadline): Promise<void> {
    await this.#sql.select(deadline, raw(`SELECT 1 FROM ${this.#tables.counters} WHERE 1 = 0`));
    await this.#tables.pin(deadline);
    await this.#tables.offerKeys(deadline);
  }

  /** Whether `prepare` has nothing left to do. On SQLite everything goes through the transaction. */
  isPrepared({ counter, request }: Move): boolean {
    const { isPinned, hasKeys } = this.#tables;
    if (this.#dialect.name === 'sqlite') return true;
    return isPinned && (hasKeys || !request) && (!this.makesRowsApart || this.#rows.get(counter)?.isUsed === true);
  }

  /** What a draw needs from our own connections. */
  async prepare(deadline: Deadline, stored: Stored, { counter, request }: Move): Promise<void> {
    await this.#tables.pin(deadline);
    if (request) await this.#tables.findKeys(deadline);
    if (this.makesRowsApart) await this.#makeRow(deadline, stored, counter);
  }

  /** Calls on one transaction take turns, since a draw may be several statements. */
  within<T>(given: unknown, work: (tx: Transaction) => Promise<T>): Promise<T> {
    const tx = this.#prefixed(transactionOf(given, this.#dialect));
    const begin = async (): Promise<T> => {
      try {
        return await work(tx);
      } catch (error) {
        if (error instanceof IdframeError) throw error;
        if (mentions(error, AUTOCOMMIT)) throw noTransaction(NOT_OPEN);
        if (mentions(error, MISSING_TABLE)) throw this.#missingTable(error);
        if (mentions(error, ENDED)) throw noTransaction(NOT_OPEN, error);
        throw error;
      }
    };
    const result = latest.get(tx.key)?.then(begin, begin) ?? begin();
    latest.set(tx.key, result);
    return result;
  }

  async checkOpen(tx: Transaction): Promise<void> {
    if (!tx.isGuarded && (await this.#statements.isOpen?.(tx)) === false) throw noTransaction(NOT_OPEN);
  }

  /** `isInForce` asks our own connection, for when the transaction cannot tell whether the series was deleted. */
  async draw(tx: Transaction, stored: Stored, move: Move, isInForce: () => Promise<boolean>): Promise<Outcome> {
    const { insert } = this.#statements;
    const lock = insert ? '' : ' FOR UPDATE';
    // Looking for a newer definition is a subquery to plan, so a busy series does not do it each time.
    const at = performance.now();
    const isTrusted = this.#confirmedAgo(stored) < GAPLESS_TRUST_MS;
    const step = this.#stepOf(stored, move, isTrusted);
    for (let inserted = false; ; inserted = true) {
      const after = await this.#advance(tx, step);
      if (after && !isTrusted) this.#confirmed = { stored, at };
      if (after) return { first: Number(after) - move.count };
      const record = step.entry?.read(await tx.select(step.entry.lookUp + lock));
      if (record) return { record };
      const next = await this.read(tx, move.counter, lock);
      if (next !== undefined || inserted) return { next };
      if (!insert) {
        if (!(await isInForce())) return {};
        throw new IdframeError(
          'REWOUND',
          `The counter ${show(move.counter)} was there, but tx finds no row for it in ${step.table}. Check that tx is on the allocator's database. If the row is lost, give continueAfter() the whole text of the last number issued.`,
        );
      }
      if (!(await this.isInForce(tx, stored, isInForce))) return {};
      await this.insert(tx, stored, move.counter);
    }
  }

  /** Makes a missing row, unless `prepare` has done that. */
  async insert(tx: Transaction, { format }: Stored, counter: string): Promise<void> {
    const name = literal(this.#dialect.name, counter);
    const statement = this.#statements.insert?.(this.#tables.counters, name, format.definition.start);
    if (statement) await tx.run(statement);
  }

  /** Whether a draw's own look at the revision is enough. After a pause, the series may have been deleted and defined anew. */
  isKnown(stored: Stored): boolean {
    return this.makesRowsApart || this.#confirmedAgo(stored) < TRUST_MS;
  }

  /** Our own connection is asked only if the transaction sees another definition: its snapshot may be old. */
  async isInForce(tx: Transaction, stored: Stored, askApart: () => Promise<boolean>): Promise<boolean> {
    const from = this.#fromDefinition(stored);
    const [row] = await tx.select(`SELECT ${this.#dialect.asText('d.revision')} AS n, d.definitions AS m ${from}`);
    if (Number(row?.[0]) > stored.revision) return false;
    if (Number(row?.[0]) === stored.revision && row?.[1] === stored.definitions) return true;
    if (!(await askApart())) return false;
    const { seesCommits } = this.#statements;
    const isElsewhere = `SELECT 1 AS n WHERE ${seesCommits} AND NOT EXISTS (SELECT 1 ${from})`;
    if (!row && seesCommits && (await tx.select(isElsewhere))[0])
      throw otherDatabase(`tx finds no series ${show(stored.name)}`);
    return true;
  }

  /** In a transaction of our own, and only on a counter that is at `floor` or above. */
  async drawAlone(deadline: Deadline, stored: Stored, move: Move, floor: number): Promise<KeyRecord | undefined> {
    await this.#tables.findKeys(deadline);
    const { entry, guard, ...step } = this.#stepOf(stored, move, false) as Step & { entry: Entry };
    const script = this.#statements.script({ ...step, entry, guard: `next_value >= ${floor} AND ${guard}` });
    const { name } = this.#dialect;
    // A block of PL/SQL gives no rows.
    if (name !== 'oracle') script.push(entry.lookUp + (name === 'mysql' ? ' FOR UPDATE' : ''));
    const rows = await this.#sql.commit(
      deadline,
      script.map((statement) => raw(this.#tables.prefix + statement)),
    );
    return entry.read(name === 'oracle' ? await this.#sql.select(deadline, raw(entry.lookUp)) : rows);
  }

  async read(tx: Transaction, counter: string, lock = ''): Promise<number | undefined> {
    const where = equals(this.#dialect.name, 'name', counter);
    const column = this.#dialect.asText('next_value');
    const [row] = await tx.select(`SELECT ${column} AS n FROM ${this.#tables.counters} WHERE ${where}${lock}`);
    return row && Number(row[0]);
  }

  #stepOf(stored: Stored, { counter, count, last, request }: Move, isTrusted: boolean): Step {
    const { counters, keys } = this.#tables;
    const inForce = isTrusted
      ? ''
      : ` AND NOT EXISTS (SELECT 1 ${this.#fromDefinition(stored)} AND d.revision > ${stored.revision})`;
    return {
      table: counters,
      key: equals(this.#dialect.name, 'name', counter),
      count,
      guard: `next_value <= ${last - count + 1}${inForce}`,
      entry: request && new Entry(this.#dialect, keys, request),
    };
  }

  #fromDefinition({ name }: Stored): string {
    return `FROM ${this.#tables.definitions} d WHERE ${equals(this.#dialect.name, 'd.name', name)}`;
  }

  async #advance(tx: Transaction, step: Step): Promise<string | null | undefined> {
    try {
      return await this.#statements.advance(tx, step);
    } catch (error) {
      if (!step.entry || !mentions(error, /no such table: .*_keys/)) throw error;
      if (!this.#tables.mayCreate) throw this.#tables.noKeys(error);
      await tx.run(createKeysTable(this.#dialect, step.entry.table));
      return this.#statements.advance(tx, step);
    }
  }

  #confirmedAgo(stored: Stored): number {
    return this.#confirmed?.stored === stored ? performance.now() - this.#confirmed.at : Number.POSITIVE_INFINITY;
  }

  #prefixed(tx: Transaction): Transaction {
    if (this.#dialect.name !== 'mysql') return tx;
    const prefixed = (text: string): string => (text.includes('SAVEPOINT') ? text : this.#tables.prefix + text);
    return { ...tx, select: (text) => tx.select(prefixed(text)), run: (text) => tx.run(prefixed(text)) };
  }

  #missingTable(error: unknown): Error {
    const isKeys = mentions(error, /_series_keys/i);
    if (isKeys) this.#tables.hasKeys = false;
    return otherDatabase(`tx finds no table ${this.#tables[isKeys ? 'keys' : 'counters']}`, error);
  }

  /**
   * InnoDB deadlocks callers that wait for a new row whose maker rolls back, and locks the gap where a row is
   * missing. So the row is committed first, on a connection of our own. That uses no number.
   */
  async #makeRow(caller: Deadline, stored: Stored, counter: string): Promise<void> {
    const known = this.#rows.get(counter) ?? { looking: new SharedWork<void>() };
    if (known.isUsed) return;
    if (this.#rows.size >= MAX_OPEN_COUNTERS) this.#rows.clear();
    this.#rows.set(counter, known);
    const { start } = stored.format.definition;
    // Each try looks first: an insert that lost the race waits for whoever has drawn on the row since.
    const make = async (deadline: Deadline): Promise<void> => {
      const row = await this.#counters.read(deadline, counter);
      // One that has vanished under the same definition is not made again: the draw reports it.
      if (!row && known.under !== stored)
        await this.#counters.create(deadline, counter, { start: BigInt(start), frameSize: 1 });
      known.under = stored;
      known.isUsed = row !== undefined && row.next > lowestStart(stored);
    };
    await known.looking.join(caller, (deadline) => deadline.retry(() => make(deadline)));
  }
}
