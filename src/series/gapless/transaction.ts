import { IdframeError, show } from '../../errors.js';
import type { DialectName, Row } from '../../stores/sql/dialect.js';
import { textRow } from '../../stores/sql/driver.js';

/** The caller's transaction. Statements have their values written in, since no two ORMs bind alike. */
export interface Transaction {
  /** The same for all wrappers of one transaction, as far as they show it. */
  key: object;
  /** Whether its statements are sure to fail outside a transaction. If not, the database is asked before the draw. */
  isGuarded: boolean;
  /** Whether the transaction in which the call was made has been ended since. Absent where `run` then fails by itself. */
  hasEnded?: (() => boolean) | undefined;
  /** SQLite's driver, where it can be reached, tells with no statement whether a transaction is open. */
  driver?: (() => Foreign) | undefined;
  /** What tells the transaction from others on PostgreSQL, as a literal, if the database was asked. */
  id?: string;
  /** Each statement is sent as a prepared one, which MySQL refuses for a savepoint. */
  isPrepared?: boolean;
  /** Each statement sees to it that a transaction is open, with nothing in between. */
  isSynchronous?: boolean;
  /** For a statement that returns rows. */
  select(text: string): Promise<Row[]>;
  /** For one that does not. On MySQL it resolves to the number of rows changed. */
  run(text: string): Promise<unknown>;
}

/** No ORM is imported, so each is known by its shape. */
// biome-ignore lint/suspicious/noExplicitAny: see above
export type Foreign = any;

export interface Kind {
  is(tx: Foreign): unknown;
  /** Some text that names its database. */
  database(tx: Foreign): unknown;
  /** Undefined if it is no transaction, such as the ORM's root object. */
  open(tx: Foreign, dialect: DialectName): Transaction | undefined;
}

export function noTransaction(what: string, cause?: unknown): Error {
  return new IdframeError(
    'INVALID_ARGUMENT',
    `A gapless series counts inside your transaction, but ${what}. Begin a transaction, and pass the connection that holds it, or the ORM's transaction object, as tx. No number was used.`,
    { cause },
  );
}

export function unknownKind(tx: unknown): Error {
  const name = typeof tx === 'object' ? tx?.constructor?.name : undefined;
  const what = name && name !== 'Object' ? `of the class ${show(name)}` : show(tx);
  return noTransaction(
    `tx is ${what} and holds none that idframe knows. It takes a connection or transaction of pg, postgres.js, pg-promise, mysql2, mariadb, mysql, better-sqlite3, node:sqlite, mssql or oracledb, or of an ORM that it has a plugin for; never a pool`,
  );
}

export const NOT_OPEN = 'tx has none open: it is a pool, is in autocommit, or has ended';

export const isFunction = (value: unknown): boolean => typeof value === 'function';
export const cells = (rows: Foreign): Row[] => [...rows].map((row) => textRow(Object.values(row)));

/** For an ORM that hands on its driver's own result. */
export function passing(
  key: object,
  isGuarded: boolean,
  dialect: DialectName,
  send: (text: string) => Foreign,
): Transaction {
  const resultOf = async (text: string): Promise<Foreign> => {
    const result = await send(text);
    return result?.rows ?? (dialect === 'mysql' ? (result[0] ?? result) : result);
  };
  return {
    key,
    isGuarded,
    select: async (text) => cells(await resultOf(text)),
    run: async (text) => (await resultOf(text))?.affectedRows,
  };
}

/** better-sqlite3, node:sqlite and bun:sqlite. A transaction can end between two statements, so each one checks. */
export function synchronous(db: Foreign): Transaction {
  const prepare = (text: string): Foreign => {
    if (isInTransaction(db) === false) {
      throw noTransaction(`${NOT_OPEN}. A synchronous transaction() ends at the first await, so run BEGIN IMMEDIATE`);
    }
    return db.prepare(text);
  };
  const canTell = isInTransaction(db) !== undefined;
  return {
    key: db,
    isGuarded: canTell,
    isSynchronous: canTell,
    select: async (text) => cells(prepare(text).all()),
    run: async (text) => prepare(text).run(),
  };
}

/** Undefined for a SQLite driver that does not tell. */
export function isInTransaction(db: Foreign): boolean | undefined {
  return db?.inTransaction ?? db?.isTransaction;
}

export function otherDatabase(evidence: string, cause?: unknown): Error {
  return new IdframeError(
    'INVALID_ARGUMENT',
    `A gapless series must live in the database and schema of its transaction, but ${evidence}. Open the series on an allocator with the application's own URL. If its tables were dropped, call ready() again.`,
    { cause },
  );
}
