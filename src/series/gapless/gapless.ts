import { IdframeError, show } from '../../errors.js';
import type { Counters } from '../../scheduling/counters.js';
import type { Deadline } from '../../scheduling/deadline.js';
import { SharedWork } from '../../scheduling/shared-work.js';
import { raw, sql } from '../../stores/sql/fragment.js';
import { qualify } from '../../stores/sql/names.js';
import type { SeriesDatabase } from '../database.js';
import { GAPLESS_TRUST_MS, MAX_OPEN_COUNTERS } from '../limits.js';
import type { Stored } from '../stored.js';
import { transactionOf } from './recognise.js';
import { AUTOCOMMIT, mentions, STATEMENTS, type Statements } from './statements.js';
import { NOT_OPEN, noTransaction, otherDatabase, type Transaction } from './transaction.js';

const MISSING_TABLE = /^42P01 |`42P01`|ER_NO_SUCH_TABLE|Table '.*' doesn't exist|Invalid object name|ORA-00942/;
/** As Knex, Sequelize, Kysely, Prisma, libSQL and mssql say it. Prisma's error for a time-out passes through. */
const ENDED =
  /Transaction query already complete|has been called on this transaction|Transaction is already (committed|rolled back)|on a (committed|rolled back) transaction|TRANSACTION_CLOSED|ENOTBEGUN/;

/** The last draw that was begun on each transaction. */
const latest = new WeakMap<object, Promise<unknown>>();

/** Moves one series' counters inside callers' transactions. The database's own errors pass through. */
export class Gapless {
  readonly #sql: SeriesDatabase;
  readonly #counters: Counters;
  readonly #statements: Statements;
  #table: string;
  #definitions: string;
  /** Whether those names mean the same tables on every connection. */
  #isPinned: boolean;
  /** On MySQL, the rows that are known to be there, or are being made. */
  readonly #made = new Map<string, SharedWork<void> | true>();
  #confirmed: { stored: Stored; at: number } | undefined;

  constructor(place: SeriesDatabase, counters: Counters) {
    const { database, tables } = place;
    this.#sql = place;
    this.#counters = counters;
    this.#statements = STATEMENTS[database.dialect.name];
    this.#table = tables.counters.quoted;
    this.#definitions = tables.definitions.quoted;
    this.#isPinned = database.dialect.name !== 'postgres' || tables.counters.schema !== undefined;
  }

  /** Throws if the table of counters is gone. To make it again would start every period anew. */
  async check(deadline: Deadline): Promise<void> {
    await this.#sql.select(deadline, raw(`SELECT 1 FROM ${this.#table} WHERE 1 = 0`));
    await this.pin(deadline);
  }

  /** Whether `prepare` has nothing left to do. */
  isPrepared(counter: () => string): boolean {
    return this.#isPinned && (this.#statements.insert !== undefined || this.#made.get(counter()) === true);
  }

  /** What a draw needs from our own connections. */
  async prepare(deadline: Deadline, counter: string, start: number): Promise<void> {
    await this.pin(deadline);
    if (!this.#statements.insert) await this.#makeRow(deadline, counter, start);
  }

  /** A caller's search path could lead to other tables of the same name, so its statements name our own connection's. */
  async pin(deadline: Deadline): Promise<void> {
    if (this.#isPinned) return;
    const { database, tables } = this.#sql;
    const query = sql`SELECT nspname FROM pg_namespace WHERE oid = (SELECT relnamespace FROM pg_class WHERE oid = to_regclass(${tables.counters.quoted}))`;
    const [[schema] = []] = await this.#sql.select(deadline, query);
    if (!schema) return;
    this.#table = qualify(database.dialect, schema, tables.counters.name).quoted;
    this.#definitions = qualify(database.dialect, schema, tables.definitions.name).quoted;
    this.#isPinned = true;
  }

  /** Calls on one transaction take turns, since a draw may be several statements. */
  within<T>(given: unknown, work: (tx: Transaction) => Promise<T>): Promise<T> {
    const tx = transactionOf(given, this.#sql.database.dialect);
    const begin = async (): Promise<T> => {
      try {
        return await work(tx);
      } catch (error) {
        if (error instanceof IdframeError) throw error;
        if (mentions(error, AUTOCOMMIT)) throw noTransaction(NOT_OPEN);
        if (mentions(error, MISSING_TABLE)) throw otherDatabase(`tx finds no table ${this.#table}`, error);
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

  /** Resolves to the first number drawn; or else to the counter, which is too high or has a newer definition. */
  async draw(
    tx: Transaction,
    stored: Stored,
    counter: string,
    count: number,
  ): Promise<{ first?: number; next?: number }> {
    const { literal, advance, insert, seesCommits } = this.#statements;
    const { definition, last } = stored.format;
    const key = this.#equals('name', counter);
    const ownDefinition = `SELECT 1 FROM ${this.#definitions} d WHERE ${this.#equals('d.name', stored.name)}`;
    // Looking for a newer definition is a subquery to plan, so a busy series does not do it each time.
    const at = performance.now();
    const isTrusted = this.#confirmed?.stored === stored && at - this.#confirmed.at < GAPLESS_TRUST_MS;
    const inForce = isTrusted ? '' : ` AND NOT EXISTS (${ownDefinition} AND d.revision > ${stored.revision})`;
    const guard = `next_value <= ${last - count + 1}${inForce}`;
    for (let inserted = false; ; inserted = true) {
      const after = await advance(tx, { table: this.#table, key, count, guard });
      if (after && !isTrusted) this.#confirmed = { stored, at };
      if (after) return { first: Number(after) - count };
      const next = await this.read(tx, counter, insert ? '' : ' FOR UPDATE');
      if (next !== undefined || inserted) return { next };
      if (!insert) {
        throw new IdframeError(
          'REWOUND',
          `The counter ${show(counter)} was there, but tx finds no row for it in ${this.#table}. Check that tx is on the allocator's database. If the row is lost, give continueAfter() the whole text of the last number issued.`,
        );
      }
      if (seesCommits && (await tx.select(`SELECT 1 AS n WHERE ${seesCommits} AND NOT EXISTS (${ownDefinition})`))[0])
        throw otherDatabase(`tx finds no series ${show(stored.name)}`);
      await tx.run(insert(this.#table, literal(counter), definition.start));
    }
  }

  async read(tx: Transaction, counter: string, lock = ''): Promise<number | undefined> {
    const column = this.#sql.database.dialect.asText('next_value');
    const where = this.#equals('name', counter);
    const [row] = await tx.select(`SELECT ${column} AS n FROM ${this.#table} WHERE ${where}${lock}`);
    return row && Number(row[0]);
  }

  #equals(column: string, text: string): string {
    const { literal, equals } = this.#statements;
    return equals?.(column, literal(text)) ?? `${column} = ${literal(text)}`;
  }

  /**
   * InnoDB deadlocks callers that wait for a new row whose maker rolls back, and locks the gap where a row is
   * missing. So the row is committed first, on a connection of our own. That uses no number.
   */
  async #makeRow(caller: Deadline, counter: string, start: number): Promise<void> {
    const making = this.#made.get(counter) ?? new SharedWork<void>();
    if (making === true) return;
    if (this.#made.size >= MAX_OPEN_COUNTERS) this.#made.clear();
    this.#made.set(counter, making);
    // Each try looks first: an insert that lost the race waits for whoever has drawn on the row since.
    const make = async (deadline: Deadline): Promise<void> => {
      if (!(await this.#counters.read(deadline, counter)))
        await this.#counters.create(deadline, counter, { start: BigInt(start), frameSize: 1 });
    };
    await making.join(caller, (deadline) => deadline.retry(() => make(deadline)));
    this.#made.set(counter, true);
  }
}
