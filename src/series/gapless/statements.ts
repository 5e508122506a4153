import { randomInt } from 'node:crypto';
import { promisify } from 'node:util';
import { invalid } from '../../errors.js';
import type { DialectName } from '../../stores/sql/dialect.js';
import { isFunction, isInTransaction, NOT_OPEN, noTransaction, type Transaction } from './transaction.js';

/** One move of a counter, as pieces of SQL. */
export interface Step {
  table: string;
  /** Finds the row. */
  key: string;
  count: number;
  /** The row is left alone unless this holds. */
  guard: string;
}

/** What a gapless draw says to one database. */
export interface Statements {
  /** Text as an expression with no character that an ORM or a SQL mode could read as its own. */
  literal(text: string): string;
  /** Compares a column with a literal exactly, where the caller's session can make `=` do otherwise. */
  equals?(column: string, literal: string): string;
  /**
   * Resolves to the counter's new value, or undefined if the row was left alone. Holds its lock until commit. The
   * write itself must not happen outside a transaction, which the server may end at any moment, as on a deadlock.
   */
  advance(tx: Transaction, step: Step): Promise<string | null | undefined>;
  /** Makes a missing row. Callers that meet there queue, and do not fail. Absent where they would deadlock. */
  insert?(table: string, name: string, start: number): string;
  /** Whether a transaction is open, for a `tx` that cannot tell. Asked before anything is written. */
  isOpen?(tx: Transaction): Promise<boolean>;
  /** Holds where the transaction sees all that other connections have committed. */
  seesCommits?: string;
}

/** No ORM and no SQL mode gives a meaning to anything beyond ASCII. */
const ODD = /([^\w ./|^,{}"[\]\x80-\u{10ffff}-])/u;

/** Plain runs in quotes, and each other character by its number. */
function spelled(text: string, prefix: string, byNumber: string, plus: string): string {
  const pieces = text.split(ODD).filter(Boolean);
  const spell = (piece: string): string =>
    ODD.test(piece) ? `${byNumber}(${piece.charCodeAt(0)})` : `${prefix}'${piece}'`;
  return `(${pieces.map(spell).join(plus)})`;
}

const hex = (text: string): string => Buffer.from(text).toString('hex');

const update = ({ table, key, count, guard }: Step, more = ''): string =>
  `UPDATE ${table} SET next_value = next_value + ${count}${more} WHERE ${key} AND ${guard}`;
const insertInto = (table: string, name: string, start: number): string =>
  `INSERT INTO ${table} (name, next_value, frame_size) VALUES (${name}, ${start}, 1)`;

/** The comment keeps TypeORM from taking the statement for one that has no rows. */
export async function returning(tx: Transaction, statement: string, columns: string): Promise<(string | null)[]> {
  return (await tx.select(`/* idframe */ ${statement} RETURNING ${columns}`))[0] ?? [];
}

async function updateReturning(tx: Transaction, step: Step, more?: string): Promise<string | null | undefined> {
  return (await returning(tx, update(step, more), 'CAST(next_value AS TEXT) AS n'))[0];
}

/** Ends a mark. A gapless counter has no use for its frame size. */
const UNMARK = ', frame_size = 1';

/**
 * Where no SQL tells whether a transaction is open, the row is marked, and then the connection is asked. A rollback
 * after that takes the mark with it, so a write that needs the mark is the transaction's. Resolves to the step for it.
 */
async function marked(tx: Transaction, step: Step, isOpen: () => Promise<boolean>): Promise<Step> {
  const mark = `frame_size = ${randomInt(2, 2 ** 31)}`;
  await tx.run(`UPDATE ${step.table} SET ${mark} WHERE ${step.key} AND ${step.guard}`);
  if (!(await isOpen())) throw noTransaction(NOT_OPEN);
  return { ...step, guard: `${mark} AND ${step.guard}` };
}

const upsert: Statements['insert'] = (...row) => `${insertInto(...row)} ON CONFLICT DO NOTHING`;

/** Tests "CODE message" of an error and of its causes, since ORMs wrap a driver's error, each in its own way. */
export function mentions(error: unknown, pattern: RegExp, depth = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > 4) return false;
  const { code, message, cause, parent } = error as Record<string, unknown>;
  return pattern.test(`${code} ${message}`) || mentions(cause ?? parent, pattern, depth + 1);
}

/** Resolves to false if the work fails in this way. */
export async function unless(failure: RegExp, work: Promise<unknown>): Promise<boolean> {
  try {
    await work;
    return true;
  } catch (error) {
    if (mentions(error, failure)) return false;
    throw error;
  }
}

const NO_TRANSACTION = 'idframe: no transaction is open';

/** How the statements here fail outside a transaction. */
export const AUTOCOMMIT = new RegExp(`^25P01 |${NO_TRANSACTION}`);

/** To the microsecond, which tells a connection's transactions apart. CockroachDB and YugabyteDB give them no number. */
const BEGUN_AT = 'CAST(extract(epoch FROM transaction_timestamp()) AS TEXT)';

async function transactionId(tx: Transaction): Promise<string> {
  return postgres.literal((await tx.select(`SELECT ${BEGUN_AT} AS n`))[0]?.[0] ?? '');
}

const postgres: Statements = {
  literal: (text) => (ODD.test(text) ? `convert_from(decode('${hex(text)}', 'hex'), 'UTF8')` : `'${text}'`),
  async advance(tx, step) {
    if (tx.id === undefined) return updateReturning(tx, step);
    const after = await updateReturning(tx, { ...step, guard: `${BEGUN_AT} = ${tx.id} AND ${step.guard}` });
    if (!after && (await transactionId(tx)) !== tx.id) throw noTransaction(NOT_OPEN);
    return after;
  },
  insert: upsert,
  // In autocommit each statement is a transaction of its own, so the write will find another.
  async isOpen(tx) {
    tx.id = await transactionId(tx);
    return true;
  },
  seesCommits: "current_setting('transaction_isolation') = 'read committed'",
};

async function isOpenOnSqlite(tx: Transaction): Promise<boolean> {
  const db = await tx.driver?.();
  const told = isInTransaction(db);
  if (told !== undefined) return told;
  // No SQL tells whether a transaction is open, but a second one is refused.
  const refusal = /within a transaction/;
  // The sqlite3 driver runs these two with nothing in between, and no ORM logs their failure.
  if (isFunction(db?.serialize)) return !(await unless(refusal, promisify(db.exec).call(db, 'BEGIN; COMMIT')));
  if (!(await unless(refusal, tx.run('BEGIN')))) return true;
  await tx.run('COMMIT');
  return false;
}

const sqlite: Statements = {
  literal: (text) => spelled(text, '', 'char', ' || '),
  async advance(tx, step) {
    if (tx.isSynchronous) return updateReturning(tx, step);
    return updateReturning(tx, await marked(tx, step, () => isOpenOnSqlite(tx)), UNMARK);
  },
  insert: upsert,
  isOpen: isOpenOnSqlite,
};

/** Only MariaDB runs a comment that starts with M!, and only it has the variable. */
const IN_TRANSACTION = "CONCAT('' /*M! , @@in_transaction OR NOT @@autocommit */)";

/** LAST_INSERT_ID(), the usual way to save a statement, would overwrite the caller's own. */
const mysql: Statements = {
  literal: (text) => `_utf8mb4 X'${hex(text)}'`,
  async advance(tx, step) {
    const { table, key, count, guard } = step;
    const [[before, open] = []] = await tx.select(
      `SELECT CAST(next_value AS CHAR) AS n, ${IN_TRANSACTION} AS t FROM ${table} WHERE ${key} FOR UPDATE`,
    );
    if (!before) return undefined;
    if (open === '0') throw noTransaction(NOT_OPEN);
    // Another wrapper of the same connection may have drawn in between.
    const exact = { ...step, guard: `next_value = ${BigInt(before)} AND ${guard}` };
    const changed = await tx.run(
      open ? update({ ...exact, guard: `${IN_TRANSACTION} = '1' AND ${exact.guard}` }) : await markedUpdate(tx, exact),
    );
    if (changed === undefined) throw invalid('tx did not tell how many rows it changed. Roll back, and use mysql2.');
    return Number(changed) === 1 ? String(BigInt(before) + BigInt(count)) : undefined;
  },
};

/** For MySQL itself. A savepoint lasts only as long as a transaction does. */
async function markedUpdate(tx: Transaction, step: Step): Promise<string> {
  if (tx.isPrepared) return update(step);
  const isOpen = (): Promise<boolean> =>
    unless(/ER_SP_DOES_NOT_EXIST|SAVEPOINT idframe does not/, tx.run('RELEASE SAVEPOINT idframe'));
  await tx.run('SAVEPOINT idframe');
  try {
    return update(await marked(tx, step, isOpen), UNMARK);
  } catch (error) {
    // An account that may update only next_value can set no mark.
    if (!mentions(error, /denied .* for column/)) throw error;
    if (await isOpen()) return update(step);
    throw noTransaction(NOT_OPEN);
  }
}

/** Inside a statement that writes, @@TRANCOUNT is never 0. */
const IF_ENDED = `IF @@TRANCOUNT = 0 THROW 50000, '${NO_TRANSACTION}', 1;`;

const mssql: Statements = {
  literal: (text) => spelled(text, 'N', 'NCHAR', ' + '),
  // A bare OUTPUT fails on a table with a trigger.
  advance: async (tx, step) =>
    (
      await tx.select(`DECLARE @moved TABLE (n BIGINT);
        ${IF_ENDED}
        ${update(step, ' OUTPUT inserted.next_value INTO @moved')};
        SELECT CAST(n AS VARCHAR(20)) AS n FROM @moved;`)
    )[0]?.[0],
  // HOLDLOCK on a missing key would lock the range up to the next one, and other scopes with it.
  insert: (table, name, start) => `DECLARE @resource NVARCHAR(255) = ${name};
    ${IF_ENDED}
    EXEC sp_getapplock @Resource = @resource, @LockMode = 'Exclusive', @LockOwner = 'Transaction';
    IF NOT EXISTS (SELECT 1 FROM ${table} WHERE name = ${name}) ${insertInto(table, name, start)};`,
};

/** ORMs share no way to read an out bind or a row count, so the block fails if the row is not as it was read. */
const oracle: Statements = {
  literal: (text) => spelled(text, '', 'CHR', ' || '),
  // Under NLS_COMP = LINGUISTIC, = may ignore case and accents. It stays for the index.
  equals: (column, literal) =>
    `${column} = ${literal} AND NLSSORT(${column}, 'NLS_SORT=BINARY') = NLSSORT(${literal}, 'NLS_SORT=BINARY')`,
  async advance(tx, step) {
    const { table, key, count, guard } = step;
    const [[before] = []] = await tx.select(
      `SELECT TO_CHAR(next_value) AS n FROM ${table} WHERE ${key} AND ${guard} FOR UPDATE`,
    );
    if (!before) return undefined;
    // The lock began a transaction, so with none here it was rolled back, or the connection is in autocommit.
    await tx.run(`BEGIN IF DBMS_TRANSACTION.LOCAL_TRANSACTION_ID IS NULL THEN RAISE_APPLICATION_ERROR(-20000, '${NO_TRANSACTION}'); END IF;
      ${update({ ...step, guard: `next_value = ${BigInt(before)}` })};
      IF SQL%ROWCOUNT = 0 THEN RAISE_APPLICATION_ERROR(-20000, 'idframe: two draws overlapped on one connection'); END IF; END;`);
    return String(BigInt(before) + BigInt(count));
  },
  insert: (...row) => `BEGIN ${insertInto(...row)}; EXCEPTION WHEN DUP_VAL_ON_INDEX THEN NULL; END;`,
};

export const STATEMENTS: Record<DialectName, Statements> = { postgres, mysql, mssql, oracle, sqlite };
