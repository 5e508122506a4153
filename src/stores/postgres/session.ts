import type { Socket } from 'node:net';
import type { Client } from 'pg';
import { IdframeError } from '../../errors.js';
import type { Attempt } from '../frame-store.js';
import { POOLER_SILENCE } from '../sql/causes.js';
import type { Insert, Row, Session, Update } from '../sql/dialect.js';
import { codeOf, LOCK_WAIT_SECONDS, lockWaitMs, longestWaitMs } from '../sql/driver.js';
import { join, raw, type Sql, sql } from '../sql/fragment.js';
import { type Answer, send } from './exchange.js';
import type { PreparedCall } from './prepared-query.js';
import { HAS_GENERIC_PLANS, IDLE_WARNING, withoutCollation } from './providers.js';
import type { ReplicaWait } from './replicas.js';
import { DURABLE_COMMIT, durableCommit, LOCK_WAIT_SETTING } from './scripts.js';
import { PreparedUpdates, updateStatement } from './updates.js';

type Request = string | PreparedCall;

const NO_SUCH_KEY = '42P10';
const NO_SUCH_TABLE = '42P01';
const LOCK_TIMED_OUT = '55P03';

/**
 * A call is one simple query, which PostgreSQL runs as one transaction, with settings that are local to it.
 * So nothing stays behind on a connection that a pooler shares out. Only where the connection has proved to
 * be ours alone are reservations prepared, which halves their cost.
 */
export class PostgresSession implements Session {
  alive = true;
  readonly #client: Client;
  readonly #replicas: ReplicaWait | undefined;
  /** Undefined behind a pooler. */
  #prepared: PreparedUpdates | undefined;
  #isSetUp = false;
  #warning: string | undefined;
  /** The error of the last write that failed. No write leaves a transaction open. */
  #writeError: unknown;

  constructor(client: Client, replicas: ReplicaWait | undefined) {
    this.#client = client;
    this.#replicas = replicas;
    const die = (): void => {
      this.alive = false;
    };
    client.on('error', die).on('end', die);
    client.on('notice', ({ code, message }) => {
      // Class 00 is a mere notice. The severity's name would do, but is translated.
      if (!code?.startsWith('00') && !IDLE_WARNING.test(message ?? '')) this.#warning = message;
    });
  }

  async open(): Promise<void> {
    await this.#client.connect();
  }

  async select(query: Sql, attempt: Attempt): Promise<Row[]> {
    this.#expectPooler(attempt);
    // Without row_security = off, a policy could hide the largest key from `sync` and say nothing.
    const text = `${lockTimeout(attempt)} SET LOCAL row_security = off; ${this.#inline(query)}`;
    if (this.#isSetUp) return (await this.#send(text)).rows;
    // The set-up travels with the first read, which is the safety check if anything is to be written.
    const answers = await send(this.#client, `${setUp(this.#client)}; ${text}`);
    this.#isSetUp = true;
    if (answers[0]?.rowCount) {
      this.#prepared = new PreparedUpdates();
      attempt.suspect?.(undefined);
    }
    return answers.at(-1)?.rows ?? [];
  }

  async update(update: Update, attempt: Attempt): Promise<Row[]> {
    // A short time limit needs a shorter wait for locks than the session has.
    const prepared = lockWaitMs(attempt) === LOCK_WAIT_SECONDS * 1000 ? this.#prepared : undefined;
    return (await this.#write(prepared?.callFor(update) ?? this.#durably(updateStatement(update), attempt), attempt))
      .rows;
  }

  async insert({ table, key, columns, values, keyIsUnique }: Insert, attempt: Attempt): Promise<boolean> {
    const into = raw(`INSERT INTO ${table} (${columns})`);
    const run = async (insert: Sql): Promise<boolean> =>
      (await this.#write(this.#durably(insert, attempt), attempt)).rowCount === 1;
    const inTurn = sql`SELECT pg_advisory_xact_lock(${table}::regclass::oid::bigint);
      ${into} SELECT ${values} WHERE NOT EXISTS (SELECT 1 FROM ${raw(table)} WHERE ${key})`;
    if (!keyIsUnique) return run(inTurn);
    try {
      return await run(sql`${into} VALUES (${values}) ON CONFLICT (name) DO NOTHING`);
    } catch (error) {
      // Any other key will do, such as one on lower(name). With none at all, a restore may be about to bring the row.
      const otherKeys = sql`SELECT 1 FROM pg_index WHERE indrelid = ${table}::regclass AND indisunique`;
      if (codeOf(error) !== NO_SUCH_KEY || (await this.select(otherKeys, attempt)).length === 0) throw error;
      return run(inTurn);
    }
  }

  async define(statement: string, attempt: Attempt): Promise<void> {
    this.#expectPooler(attempt);
    await this.#send(`${lockTimeout(attempt)} ${statement}`).catch((error: unknown) =>
      this.#send(`${lockTimeout(attempt)} ${withoutCollation(statement, error)}`),
    );
  }

  async commit(script: Sql[], attempt: Attempt): Promise<Row[][]> {
    return [(await this.#write(this.#durably(join(script, '; '), attempt), attempt)).rows];
  }

  /** A failed query has rolled its own transaction back. */
  survives(error: unknown): boolean {
    return (
      this.alive &&
      (codeOf(error) === NO_SUCH_TABLE || (codeOf(error) === LOCK_TIMED_OUT && error === this.#writeError))
    );
  }

  async callRoutine(routine: string, args: Sql, attempt: Attempt): Promise<Row | undefined> {
    // A CALL that commits must stand alone, so the setting is made while its first argument is worked out.
    const ms = lockWaitMs(attempt);
    const wait = ms < LOCK_WAIT_SECONDS * 1000 ? `left(set_config('${LOCK_WAIT_SETTING}', '${ms}', true), 0) || ` : '';
    const call = sql`CALL ${raw(routine)}(${raw(wait)}${args})`;
    return (await this.#write(this.#inline(call), attempt)).rows[0];
  }

  keepProcessAlive(keep: boolean): void {
    if (keep) this.#socket.ref?.();
    else this.#socket.unref?.();
  }

  close(): void {
    this.alive = false;
    this.#client.end().catch(() => {});
    // A silent server would never answer the goodbye.
    this.#socket.destroy();
  }

  get #socket(): Socket {
    return this.#client.connection.stream as Socket;
  }

  /** A wait for a lock ends with an error, so silence has another cause. */
  #expectPooler(attempt: Attempt): void {
    if (!this.#prepared) attempt.suspect?.(POOLER_SILENCE);
  }

  #inline(statement: Sql): string {
    // The driver escapes a character at a time, which for a batch's names is slow.
    const text = (value: string): string => (/['\\]/.test(value) ? this.#client.escapeLiteral(value) : `'${value}'`);
    return statement.render((value) => (typeof value === 'bigint' ? `(${value})` : text(value)));
  }

  #durably(statement: Sql, attempt: Attempt): string {
    return `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ${lockTimeout(attempt)} SELECT ${DURABLE_COMMIT}; ${this.#inline(statement)}`;
  }

  async #write(request: Request, attempt: Attempt): Promise<Answer> {
    const replicas = this.#replicas;
    const deadline = replicas ? performance.now() + longestWaitMs(attempt) : 0;
    this.#warning = undefined;
    this.#expectPooler(attempt);
    let answer: Answer;
    try {
      answer = (await send(this.#client, request)).at(-1) as Answer;
    } catch (error) {
      // The driver may take a statement for prepared although a lock kept it from being so.
      if (typeof request === 'string') this.#writeError = error;
      throw error;
    }
    // A cancelled wait for a synchronous standby is only a warning, and that commit can be lost.
    if (this.#warning !== undefined) {
      throw new IdframeError(
        'UNAVAILABLE',
        `PostgreSQL committed with a warning, so the result was dropped: ${this.#warning}.`,
      );
    }
    if (replicas) await replicas.confirm((query) => this.select(query, attempt), deadline);
    return answer;
  }

  async #send(text: string): Promise<Answer> {
    return (await send(this.#client, text)).at(-1) as Answer;
  }
}

/**
 * Gives a row only on a connection that is ours alone: a pooler has no one backend to name at login, so it makes a
 * number up. Under a stricter default isolation, writers that meet on the row would fail instead of queueing.
 */
function setUp(client: Client): string {
  const { processID = 0 } = client as { processID?: number };
  return `SELECT set_config('lock_timeout', '${LOCK_WAIT_SECONDS}s', false),
    set_config('default_transaction_isolation', 'read committed', false), ${durableCommit('session')},
    CASE WHEN ${HAS_GENERIC_PLANS} THEN set_config('plan_cache_mode', 'force_generic_plan', false) END
    WHERE pg_backend_pid() = ${Number(processID)}`;
}

/** As a statement of its own it covers table locks too. */
function lockTimeout(attempt: Attempt): string {
  return `SET LOCAL lock_timeout = ${lockWaitMs(attempt)};`;
}
