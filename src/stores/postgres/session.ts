import type { Socket } from 'node:net';
import type { Client, QueryArrayResult } from 'pg';
import { IdframeError } from '../../errors.js';
import type { Attempt } from '../frame-store.js';
import type { Insert, Row, Session, Update } from '../sql/dialect.js';
import { lockWaitMs } from '../sql/driver.js';
import { raw, type Sql, sql } from '../sql/fragment.js';
import type { ReplicaWait } from './replicas.js';
import { DURABLE_COMMIT } from './scripts.js';

/** The application may have told pg to parse BIGINT as a float, for every connection. */
const AS_TEXT = { getTypeParser: () => (text: string) => text };

/**
 * Each call is one simple query, which PostgreSQL runs as one transaction. Its settings are local to that
 * transaction, so nothing is prepared or left behind on a connection that PgBouncer shares out.
 */
export class PostgresSession implements Session {
  alive = true;
  readonly #client: Client;
  readonly #replicas: ReplicaWait | undefined;
  #warning: string | undefined;

  constructor(client: Client, replicas: ReplicaWait | undefined) {
    this.#client = client;
    this.#replicas = replicas;
    const die = (): void => {
      this.alive = false;
    };
    client.on('error', die).on('end', die);
    client.on('notice', ({ code, message }) => {
      // Class 00 is a mere notice. The severity's name would do, but is translated.
      if (!code?.startsWith('00')) this.#warning = message;
    });
  }

  async select(query: Sql, attempt: Attempt): Promise<Row[]> {
    // Without row_security = off, a policy could hide the largest key from `sync` and say nothing.
    return (await this.#query(sql`${lockTimeout(attempt)} SET LOCAL row_security = off; ${query}`)).rows;
  }

  async update({ table, key, guard, assignment, returning }: Update, attempt: Attempt): Promise<Row[]> {
    const update = sql`UPDATE ${raw(table)} SET ${assignment} WHERE ${key} AND ${guard} RETURNING ${raw(returning.join(', '))}`;
    return (await this.#write(durably(update, attempt), attempt)).rows;
  }

  async insert({ table, key, columns, values, keyIsUnique }: Insert, attempt: Attempt): Promise<boolean> {
    const into = raw(`INSERT INTO ${table} (${columns})`);
    const insert = keyIsUnique
      ? sql`${into} VALUES (${values}) ON CONFLICT DO NOTHING`
      : sql`SELECT pg_advisory_xact_lock(${table}::regclass::oid::bigint);
          ${into} SELECT ${values} WHERE NOT EXISTS (SELECT 1 FROM ${raw(table)} WHERE ${key})`;
    return (await this.#write(durably(insert, attempt), attempt)).rowCount === 1;
  }

  async define(statement: string, attempt: Attempt): Promise<void> {
    await this.#query(sql`${lockTimeout(attempt)} ${raw(statement)}`);
  }

  async callRoutine(
    routine: string,
    name: string,
    size: number | undefined,
    attempt: Attempt,
  ): Promise<Row | undefined> {
    const call = sql`CALL ${raw(routine)}(${name}, ${size === undefined ? raw('NULL') : BigInt(size)})`;
    return (await this.#write(call, attempt)).rows[0];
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

  #write(statement: Sql, attempt: Attempt): Promise<QueryArrayResult<Row>> {
    return this.#replicas ? this.#writeToStandbys(this.#replicas, statement, attempt) : this.#commit(statement);
  }

  async #writeToStandbys(replicas: ReplicaWait, statement: Sql, attempt: Attempt): Promise<QueryArrayResult<Row>> {
    const deadline = performance.now() + attempt.timeoutMs * 0.8;
    const select = (query: Sql): Promise<Row[]> => this.select(query, attempt);
    const result = await this.#commit(statement);
    await replicas.confirm(select, deadline);
    return result;
  }

  async #commit(statement: Sql): Promise<QueryArrayResult<Row>> {
    this.#warning = undefined;
    const result = await this.#query(statement);
    // A cancelled wait for a synchronous standby is only a warning, and that commit can be lost.
    if (this.#warning === undefined) return result;
    throw new IdframeError(
      'UNAVAILABLE',
      `PostgreSQL committed with a warning, so the result was dropped: ${this.#warning}.`,
    );
  }

  async #query(statement: Sql): Promise<QueryArrayResult<Row>> {
    const text = statement.render((value) =>
      typeof value === 'bigint' ? `(${value})` : this.#client.escapeLiteral(value),
    );
    const results = await this.#client.query<Row>({ text, rowMode: 'array', types: AS_TEXT });
    return Array.isArray(results) ? results.at(-1) : results;
  }
}

/** As a statement of its own it covers table locks too. */
function lockTimeout(attempt: Attempt): Sql {
  return raw(`SET LOCAL lock_timeout = ${lockWaitMs(attempt)};`);
}

/** Under a stricter default isolation, writers that meet on the row would fail instead of queueing. */
function durably(statement: Sql, attempt: Attempt): Sql {
  return sql`SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ${lockTimeout(attempt)} SELECT ${raw(DURABLE_COMMIT)}; ${statement}`;
}
