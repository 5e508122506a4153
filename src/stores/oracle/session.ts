import type { BindParameter, Connection, Result } from 'oracledb';
import type { Attempt } from '../frame-store.js';
import type { Insert, Row, Session, Update } from '../sql/dialect.js';
import { endWithin, LOCK_WAIT_SECONDS, textRow } from '../sql/driver.js';
import { join, raw, type Sql, sql } from '../sql/fragment.js';
import { oracle } from './dialect.js';
import { DURABLE_COMMIT } from './scripts.js';

export type OracleDriver = Pick<typeof import('oracledb'), 'BIND_IN' | 'BIND_OUT' | 'STRING' | 'OUT_FORMAT_ARRAY'>;
export type OracleConnection = Pick<Connection, 'execute' | 'close' | 'isHealthy' | 'callTimeout'>;

const COMMIT = raw(`${DURABLE_COMMIT};`);
const WAIT = raw(`WAIT ${LOCK_WAIT_SECONDS}`);
const END = raw('EXCEPTION WHEN OTHERS THEN ROLLBACK; RAISE; END;');

/** Numbers go in and come out as strings, since the driver passes a NUMBER through a float. */
export class OracleSession implements Session {
  readonly #driver: OracleDriver;
  readonly #connection: OracleConnection;

  constructor(driver: OracleDriver, connection: OracleConnection) {
    this.#driver = driver;
    this.#connection = connection;
  }

  get alive(): boolean {
    return this.#connection.isHealthy();
  }

  /** A logon trigger or the locale could otherwise make two names compare as one. */
  async prepare(attempt: Attempt): Promise<void> {
    await this.#execute(
      raw("ALTER SESSION SET NLS_COMP = BINARY NLS_SORT = BINARY NLS_NUMERIC_CHARACTERS = '.,'"),
      0,
      attempt,
    );
  }

  async select(query: Sql, attempt: Attempt): Promise<Row[]> {
    return ((await this.#execute(query, 0, attempt)).rows ?? []).map((row) => textRow(row as unknown[]));
  }

  /** An UPDATE would wait for the row without end, so a SELECT with a time limit locks it first. */
  async update({ table, key, guard, assignment, returning }: Update, attempt: Attempt): Promise<Row[]> {
    const cells = returning.map((_, index) => `idframe_cell${index}`);
    const [changed, ...row] = await this.#block(
      cells,
      sql`FOR idframe_row IN (SELECT 1 FROM ${raw(table)} WHERE ${key} FOR UPDATE ${WAIT}) LOOP NULL; END LOOP;
        UPDATE ${raw(table)} SET ${assignment} WHERE ${key} AND ${guard}
          RETURNING ${raw(returning.join(', '))} INTO ${raw(cells.join(', '))};`,
      attempt,
    );
    return changed === '1' ? [row] : [];
  }

  async insert({ table, key, columns, values, keyIsUnique }: Insert, attempt: Attempt): Promise<boolean> {
    const lock = keyIsUnique ? raw('') : sql`LOCK TABLE ${raw(table)} IN EXCLUSIVE MODE ${WAIT};`;
    const [added] = await this.#block(
      [],
      sql`${lock} INSERT INTO ${raw(table)} (${raw(columns)}) SELECT ${values} FROM dual
        WHERE NOT EXISTS (SELECT 1 FROM ${raw(table)} WHERE ${key});`,
      attempt,
    );
    return added === '1';
  }

  async define(statement: string, attempt: Attempt): Promise<void> {
    await this.#execute(raw(statement), 0, attempt);
  }

  /** The statements are PL/SQL, and give no rows. */
  async commit(script: Sql[], attempt: Attempt): Promise<Row[][]> {
    await this.#block([], sql`${join(script, '; ')};`, attempt);
    return [];
  }

  async callRoutine(routine: string, args: Sql, attempt: Attempt): Promise<Row> {
    const cells = ['idframe_first', 'idframe_last', 'idframe_size', 'idframe_max'];
    const call = sql`${raw(routine)}(${args}, ${raw(cells.join(', '))});`;
    return this.#report(sql`DECLARE ${declare(cells)} BEGIN ${call} ${assign(cells)} END;`, cells.length, attempt);
  }

  close(): Promise<void> {
    return endWithin(() => this.#connection.close());
  }

  /** Runs one change as a transaction, and resolves to its row count and then the `cells` that it filled. */
  #block(cells: string[], change: Sql, attempt: Attempt): Promise<Row> {
    const all = ['idframe_count', ...cells];
    const block = sql`DECLARE ${declare(all)} BEGIN ${change} idframe_count := SQL%ROWCOUNT; ${COMMIT} ${assign(all)} ${END}`;
    return this.#report(block, all.length, attempt);
  }

  async #report(block: Sql, outputs: number, attempt: Attempt): Promise<Row> {
    const outBinds = (await this.#execute(block, outputs, attempt)).outBinds as Record<string, string | null>;
    return Array.from({ length: outputs }, (_, index) => outBinds[`out${index}`] ?? null);
  }

  #execute(statement: Sql, outputs: number, attempt: Attempt): Promise<Result<unknown>> {
    const { BIND_IN, BIND_OUT, STRING, OUT_FORMAT_ARRAY } = this.#driver;
    const binds: Record<string, BindParameter> = {};
    let count = 0;
    const text = statement.render((value) => {
      const name = `in${count++}`;
      binds[name] = { dir: BIND_IN, type: STRING, val: String(value) };
      return typeof value === 'bigint' ? `TO_NUMBER(:${name})` : `:${name}`;
    });
    for (let index = 0; index < outputs; index++) binds[`out${index}`] = { dir: BIND_OUT, type: STRING, maxSize: 64 };
    this.#connection.callTimeout = attempt.timeoutMs;
    // Each of these has a default for the whole process, which the application may have changed.
    return this.#connection.execute(text, binds, {
      outFormat: OUT_FORMAT_ARRAY,
      autoCommit: false,
      maxRows: 0,
      resultSet: false,
    });
  }
}

function declare(cells: string[]): Sql {
  return raw(cells.map((cell) => `${cell} NUMBER;`).join(' '));
}

function assign(cells: string[]): Sql {
  return raw(cells.map((cell, index) => `:out${index} := ${oracle.asText(cell)};`).join(' '));
}
