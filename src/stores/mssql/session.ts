import type { ConnectionPool } from 'mssql';
import type { Attempt } from '../frame-store.js';
import type { Insert, Row, Session, Update } from '../sql/dialect.js';
import { endWithin, lockWaitMs, textRow } from '../sql/driver.js';
import { raw, type Sql, sql } from '../sql/fragment.js';
import { mssql } from './dialect.js';

export type MssqlDriver = Pick<typeof import('mssql'), 'BigInt' | 'NVarChar'>;
export type MssqlConnection = Pick<ConnectionPool, 'request' | 'close' | 'on'>;

/** A nested COMMIT only lowers @@TRANCOUNT, and what it seemed to commit could still be rolled back. */
const BEGIN = raw(`IF @@TRANCOUNT > 0 THROW 50000, 'A transaction is open on the connection', 1;
  SET IMPLICIT_TRANSACTIONS OFF; SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN TRANSACTION;`);

/** One connection, held by a driver pool of one, since the driver offers no other way. */
export class MssqlSession implements Session {
  alive = true;
  readonly #driver: MssqlDriver;
  readonly #connection: MssqlConnection;
  #cancel: (() => void) | undefined;

  constructor(driver: MssqlDriver, connection: MssqlConnection) {
    this.#driver = driver;
    this.#connection = connection;
    connection.on('error', () => {
      this.alive = false;
    });
  }

  select(query: Sql, attempt: Attempt): Promise<Row[]> {
    return this.#batch(query, attempt);
  }

  /** A bare OUTPUT fails on a table with a trigger, and sends its rows even if the commit then fails. */
  update({ table, key, guard, assignment, returning }: Update, attempt: Attempt): Promise<Row[]> {
    const cells = returning.map((_, index) => `cell${index}`);
    const output = returning.map((column) => mssql.asText(`inserted.${column}`));
    return this.#batch(
      sql`DECLARE @changed TABLE (${raw(cells.map((cell) => `${cell} VARCHAR(50) NULL`).join(', '))});
        ${BEGIN}
        UPDATE ${raw(table)} SET ${assignment} OUTPUT ${raw(output.join(', '))} INTO @changed WHERE ${key} AND ${guard};
        COMMIT TRANSACTION;
        SELECT ${raw(cells.join(', '))} FROM @changed`,
      attempt,
    );
  }

  async insert({ table, key, columns, values }: Insert, attempt: Attempt): Promise<boolean> {
    const [row] = await this.#batch(
      sql`DECLARE @added INT;
        ${BEGIN}
        INSERT INTO ${raw(table)} (${raw(columns)}) SELECT ${values}
          WHERE NOT EXISTS (SELECT 1 FROM ${raw(table)} WITH (UPDLOCK, HOLDLOCK) WHERE ${key});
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

  async callRoutine(routine: string, args: Sql, attempt: Attempt): Promise<Row | undefined> {
    const call = sql`EXEC ${raw(routine)} ${args}`;
    return (await this.#batch(call, attempt))[0];
  }

  close(): Promise<void> {
    this.alive = false;
    this.#cancel?.();
    return endWithin(() => this.#connection.close());
  }

  async #batch(statement: Sql, attempt: Attempt): Promise<Row[]> {
    const request = this.#connection.request();
    request.arrayRowMode = true;
    let count = 0;
    const text = statement.render((value) => {
      const name = `p${++count}`;
      // Left to itself the driver binds a bigint as a 32-bit int.
      if (typeof value === 'bigint') request.input(name, this.#driver.BigInt, value);
      else request.input(name, this.#driver.NVarChar(4000), value);
      return `@${name}`;
    });
    this.#cancel = () => request.cancel();
    try {
      const settings = `SET NOCOUNT ON; SET XACT_ABORT ON; SET LOCK_TIMEOUT ${lockWaitMs(attempt)};`;
      const { recordsets } = await request.query(`${settings}\n${text};`);
      // A trigger may send rows of its own before ours.
      return ((recordsets as unknown as unknown[][][]).at(-1) ?? []).map(textRow);
    } finally {
      this.#cancel = undefined;
    }
  }
}
