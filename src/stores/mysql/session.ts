import type { Socket } from 'node:net';
import type { Connection, ResultSetHeader } from 'mysql2';
import { IdframeError, messageOf } from '../../errors.js';
import type { Attempt } from '../frame-store.js';
import type { Insert, Row, Session, Update } from '../sql/dialect.js';
import { LOCK_WAIT_SECONDS, lockWaitMs, textRow } from '../sql/driver.js';
import { SqlError } from '../sql/faults.js';
import { join, raw, type Sql, sql, type Value } from '../sql/fragment.js';
import { wholeNumber } from '../sql/numbers.js';
import { mysql } from './dialect.js';
import { IS_READ_ONLY } from './scripts.js';

const IN_TRANSACTION = 1;
/** A lock's and a statement's. */
const TIMED_OUT = [1205, 1969];
/** Vitess's code for SQL that it cannot run, and for much else. */
const UNKNOWN_ERROR = 1105;

/**
 * A lax sql_mode would clamp an overflow and return the same frame again. completion_type stands in for
 * COMMIT AND NO CHAIN NO RELEASE, which Vitess does not parse.
 */
const SETUP = raw(`SET NAMES utf8mb4;
  SET SESSION sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', autocommit = 1, sql_safe_updates = 0,
    completion_type = 'NO_CHAIN', innodb_lock_wait_timeout = ${LOCK_WAIT_SECONDS}, lock_wait_timeout = ${LOCK_WAIT_SECONDS};
  SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ`);

/** Integer literals are exact where binds would be added as floats, and hex needs no escaping in any sql_mode. */
function literal(value: Value): string {
  return typeof value === 'bigint' ? `(${value})` : `_utf8mb4 X'${Buffer.from(value).toString('hex')}'`;
}

/**
 * The server goes on waiting for a client that has left, so its wait must end first. Lock waits are in whole seconds:
 * MariaDB takes 0 for none, and MySQL refuses that. For less than that, only MariaDB has a limit, on the statement.
 * It would also end a scan that is merely slow.
 */
function limitsFor(attempt: Pick<Attempt, 'timeoutMs' | 'noWait' | 'isScan'>): string {
  const ms = lockWaitMs(attempt);
  const seconds = attempt.noWait ? '1 /*M! - 1 */' : Math.max(1, Math.floor(ms / 1000));
  const statement = attempt.noWait || attempt.isScan || ms >= 1000 ? 'DEFAULT' : ms / 1000;
  return `SET SESSION innodb_lock_wait_timeout = ${seconds}, lock_wait_timeout = ${seconds} /*M! , max_statement_time = ${statement} */`;
}

function inDoubt(reason: string): IdframeError {
  return new IdframeError(
    'UNAVAILABLE',
    `${mysql.title} ${reason}, so the result was dropped. Check the table's engine and triggers.`,
  );
}

export class MysqlSession implements Session {
  alive = true;
  readonly #connection: Connection;
  #querying = false;
  #limits = limitsFor({ timeoutMs: Number.POSITIVE_INFINITY });
  /** An error after which the transaction has been rolled back. */
  #rolledBack: unknown;

  constructor(connection: Connection) {
    this.#connection = connection;
    const die = (): void => {
      this.alive = false;
    };
    connection.on('error', die).on('end', die);
  }

  async prepare(): Promise<void> {
    await this.#query(SETUP);
  }

  async select(query: Sql, attempt: Attempt): Promise<Row[]> {
    return (await this.#queryIn<unknown[][]>(attempt, query)).map(textRow);
  }

  async stream(query: Sql, visit: (row: Row) => void, attempt: Attempt): Promise<void> {
    await this.#setLimits(attempt);
    this.#querying = true;
    await new Promise<void>((resolve, reject) => {
      const hand = (row: unknown): void => {
        try {
          visit(textRow(row as unknown[]));
        } catch (error) {
          rows.off('result', hand);
          reject(error);
        }
      };
      // With no callback, a lost connection is reported to the connection alone.
      this.#connection.once('error', reject);
      const rows = this.#connection.query(query.render(literal)).on('result', hand).on('error', reject);
      rows.on('end', () => resolve(void this.#connection.off('error', reject)));
    });
    this.#querying = false;
  }

  /**
   * A whole transaction in one round trip. It reads the row on both sides of the update, because the
   * reply's insertId, the usual shortcut, is wrong under some triggers.
   */
  async update({ table, key, guard, assignment, returning, step }: Update, attempt: Attempt): Promise<Row[]> {
    const columns = raw(returning.map(mysql.asText).join(', '));
    const from = sql`FROM ${raw(table)} WHERE ${key} FOR UPDATE`;
    const [, before, update, after, commit] = await this.#queryIn<
      [unknown, unknown[][], ResultSetHeader, unknown[][], ResultSetHeader]
    >(
      attempt,
      sql`START TRANSACTION;
        SELECT ${raw(IS_READ_ONLY)}, ${columns} ${from};
        UPDATE ${raw(table)} SET ${assignment} WHERE ${key} AND ${guard};
        SELECT ${columns} ${from};
        COMMIT`,
    );
    const [readOnly, old] = textRow(before[0] ?? []);
    if (readOnly === '1') throw new SqlError(mysql.title, 'read-only', 'read_only is set');
    if (update.warningStatus + commit.warningStatus > 0) throw inDoubt('gave a warning');
    if (commit.serverStatus & IN_TRANSACTION) throw inDoubt('left the transaction open');
    if (update.affectedRows === 0) return [];
    const rows = after.map(textRow);
    if (step !== undefined && wholeNumber(rows[0]?.[0], () => table) - wholeNumber(old, () => table) !== step) {
      throw inDoubt('moved the counter by another amount than was asked');
    }
    return rows;
  }

  /** A statement of its own: after an UPDATE in one transaction, first rows deadlock. */
  async insert({ table, key, columns, values, keyIsUnique }: Insert, attempt: Attempt): Promise<boolean> {
    const rows = keyIsUnique
      ? sql`VALUES (${values})`
      : sql`SELECT ${values} FROM DUAL WHERE NOT EXISTS (SELECT 1 FROM ${raw(table)} WHERE ${key})`;
    const { affectedRows } = await this.#queryIn<ResultSetHeader>(
      attempt,
      sql`INSERT INTO ${raw(table)} (${raw(columns)}) ${rows}`,
    );
    return affectedRows === 1;
  }

  async define(statement: string, attempt: Attempt): Promise<void> {
    await this.#queryIn(attempt, raw(statement));
  }

  async commit(script: Sql[], attempt: Attempt): Promise<Row[][]> {
    const [, readOnly, ...results] = await this.#queryIn<[unknown, unknown[][], ...(unknown[][] | ResultSetHeader)[]]>(
      attempt,
      sql`START TRANSACTION; SELECT ${raw(IS_READ_ONLY)}; ${join(script, '; ')}; COMMIT`,
    ).catch((error: { errno?: number }) => {
      // A single statement that fails so may yet succeed. If a batch does, its rows go alone.
      throw error.errno === UNKNOWN_ERROR ? new SqlError(mysql.title, 'rejected', messageOf(error), error) : error;
    });
    if (String(readOnly[0]?.[0]) === '1') throw new SqlError(mysql.title, 'read-only', 'read_only is set');
    const statuses = results.filter((result): result is ResultSetHeader => !Array.isArray(result));
    if (statuses.some(({ warningStatus }) => warningStatus > 0)) throw inDoubt('gave a warning');
    if ((statuses.at(-1)?.serverStatus ?? IN_TRANSACTION) & IN_TRANSACTION) throw inDoubt('left the transaction open');
    return results.filter((result) => Array.isArray(result)).map((rows) => rows.map(textRow));
  }

  async callRoutine(routine: string, args: Sql, attempt: Attempt): Promise<Row | undefined> {
    const call = sql`CALL ${raw(routine)}(${args})`;
    const [rows, status] = await this.#queryIn<[unknown[][], ResultSetHeader]>(attempt, call);
    if (status.warningStatus > 0) throw inDoubt('gave a warning');
    return rows[0] && textRow(rows[0]);
  }

  survives(error: unknown): boolean {
    return this.alive && error === this.#rolledBack;
  }

  keepProcessAlive(keep: boolean): void {
    if (keep) this.#socket.ref?.();
    else this.#socket.unref?.();
  }

  close(): void {
    if (this.alive && !this.#querying) this.#connection.end(() => {});
    this.alive = false;
    // A silent server would never answer the goodbye.
    this.#socket.destroy();
  }

  get #socket(): Socket {
    return (this.#connection as Connection & { stream: Socket }).stream;
  }

  #setLimits(attempt: Attempt): Promise<unknown> {
    this.#limits = limitsFor(attempt);
    return this.#query(raw(this.#limits));
  }

  async #queryIn<T>(attempt: Attempt, statement: Sql): Promise<T> {
    if (limitsFor(attempt) !== this.#limits) await this.#setLimits(attempt);
    try {
      return await this.#query<T>(statement);
    } catch (error) {
      if (TIMED_OUT.includes((error as { errno: number }).errno)) {
        await this.#query(raw('ROLLBACK'));
        this.#rolledBack = error;
      }
      throw error;
    }
  }

  #query<T>(statement: Sql): Promise<T> {
    this.#querying = true;
    return new Promise((resolve, reject) => {
      this.#connection.query(statement.render(literal), (error, result) => {
        this.#querying = false;
        if (error) reject(error);
        else resolve(result as T);
      });
    });
  }
}
