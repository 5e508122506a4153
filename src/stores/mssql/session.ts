import type { ConnectionPool } from 'mssql';
import type { Attempt } from '../frame-store.js';
import type { Insert, Row, Session, Update } from '../sql/dialect.js';
import { endWithin, lockWaitMs, textRow } from '../sql/driver.js';
import { join, raw, type Sql, sql } from '../sql/fragment.js';
import { mssql, OPEN_TRANSACTION } from './dialect.js';
import type { Link } from './link.js';
import { NOT_STORED } from './scripts.js';

export type MssqlDriver = Pick<typeof import('mssql'), 'NVarChar' | 'VarChar'>;
export type MssqlConnection = Pick<ConnectionPool, 'connect' | 'request' | 'close' | 'on'>;

/** A nested COMMIT only lowers @@TRANCOUNT, and what it seemed to commit could still be rolled back. */
const BEGIN = raw(`IF @@TRANCOUNT > 0 THROW ${OPEN_TRANSACTION}, 'A transaction is open on the connection', 1;
  SET IMPLICIT_TRANSACTIONS OFF; SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN TRANSACTION;`);

/** Fits a VARCHAR under every collation. */
const ASCII = /^[ -~]*$/;

export class MssqlSession implements Session {
  readonly #driver: MssqlDriver;
  readonly #connection: MssqlConnection;
  readonly #link: Link;
  #opening: Promise<unknown> | undefined;

  constructor(driver: MssqlDriver, connection: MssqlConnection, link: Link) {
    this.#driver = driver;
    this.#connection = connection;
    this.#link = link;
    connection.on('error', () => link.cut());
  }

  get alive(): boolean {
    return this.#link.alive;
  }

  async open(): Promise<void> {
    const opening = this.#connection.connect();
    this.#opening = opening.catch(() => {});
    await opening.catch((error: unknown) => Promise.reject(this.#link.explained(error)));
  }

  select(query: Sql, attempt: Attempt): Promise<Row[]> {
    return this.#batch(query, attempt);
  }

  /**
   * A bare OUTPUT fails on a table with a trigger, and sends its rows even if the commit then fails. It also
   * reports a change that a trigger has undone or never made, so the row is read back under its lock.
   */
  update({ table, key, guard, assignment, returning }: Update, attempt: Attempt): Promise<Row[]> {
    const cells = returning.map((_, index) => `cell${index}`);
    const output = returning.map((column) => mssql.asText(`inserted.${column}`));
    return this.#batch(
      sql`DECLARE @changed TABLE (${raw(cells.map((cell) => `${cell} VARCHAR(50) NULL`).join(', '))});
        ${BEGIN}
        UPDATE ${raw(table)} SET ${assignment} OUTPUT ${raw(output.join(', '))} INTO @changed WHERE ${key} AND ${guard};
        IF EXISTS (SELECT cell0 FROM @changed EXCEPT SELECT ${raw(mssql.asText(returning[0] ?? ''))} FROM ${raw(table)} WHERE ${key})
          ${raw(NOT_STORED)}
        COMMIT TRANSACTION;
        SELECT ${raw(cells.join(', '))} FROM @changed`,
      attempt,
    );
  }

  /** Locking a missing key locks the range up to the next one, and waits for that row. A unique key needs no lock. */
  async insert({ table, key, columns, values, keyIsUnique }: Insert, attempt: Attempt): Promise<boolean> {
    const lock = raw(keyIsUnique ? '' : ' WITH (UPDLOCK, HOLDLOCK)');
    const [row] = await this.#batch(
      sql`DECLARE @added INT;
        ${BEGIN}
        INSERT INTO ${raw(table)} (${raw(columns)}) SELECT ${values}
          WHERE NOT EXISTS (SELECT 1 FROM ${raw(table)}${lock} WHERE ${key});
        SET @added = @@ROWCOUNT;
        COMMIT TRANSACTION;
        SELECT @added`,
      attempt,
    );
    return row?.[0] === '1';
  }

  async define(statement: string, attempt: Attempt): Promise<void> {
    await this.#batch(raw(statement), attempt);
  }

  async commit(script: Sql[], attempt: Attempt): Promise<Row[][]> {
    return [await this.#batch(sql`${BEGIN} ${join(script, '; ')}; COMMIT TRANSACTION`, attempt)];
  }

  async callRoutine(routine: string, args: Sql, attempt: Attempt): Promise<Row | undefined> {
    const call = sql`EXEC ${raw(routine)} ${args}`;
    return (await this.#batch(call, attempt))[0];
  }

  close(): Promise<void> {
    this.#link.cut();
    // The pool refuses to close while it connects.
    return endWithin(async () => {
      await this.#opening;
      await this.#connection.close();
    });
  }

  async #batch(statement: Sql, attempt: Attempt): Promise<Row[]> {
    const request = this.#connection.request();
    request.arrayRowMode = true;
    let count = 0;
    let numbers = '';
    const text = statement.render((value) => {
      const name = `p${++count}`;
      if (typeof value === 'bigint') {
        // As text, since mssql 10 passes even a BIGINT through a float.
        request.input(`${name}_text`, this.#driver.VarChar(40), String(value));
        numbers += ` DECLARE @${name} BIGINT = @${name}_text;`;
      } else {
        // An NVARCHAR would make the server convert, and so scan, a VARCHAR key.
        request.input(name, ASCII.test(value) ? this.#driver.VarChar(4000) : this.#driver.NVarChar(4000), value);
      }
      return `@${name}`;
    });
    try {
      const settings = `SET NOCOUNT ON; SET XACT_ABORT ON; SET LOCK_TIMEOUT ${lockWaitMs(attempt)};`;
      const { recordsets } = await request.query(`${settings}${numbers}\n${text};`);
      // A trigger may send rows of its own before ours.
      return ((recordsets as unknown as unknown[][][]).at(-1) ?? []).map(textRow);
    } catch (error) {
      throw this.#link.explained(error);
    }
  }
}
