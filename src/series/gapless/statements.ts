import { randomInt } from 'node:crypto';
import { promisify } from 'node:util';
import { invalid } from '../../errors.js';
import type { DialectName } from '../../stores/sql/dialect.js';
import { LOCK_WAIT_SECONDS } from '../../stores/sql/driver.js';
import type { Entry } from '../keys/entry.js';
import { literal } from './literals.js';
import { isFunction, isInTransaction, NOT_OPEN, noTransaction, type Transaction } from './transaction.js';

/** One move of a counter, as pieces of SQL. */
export interface Step {
  table: string;
  /** Finds the row. */
  key: string;
  count: number;
  /** The row is left alone unless this holds. */
  guard: string;
  /** Recorded with the move. If it is there already, the counter is left alone. */
  entry?: Entry | undefined;
}

type KeyedStep = Step & { entry: Entry };

/** What a gapless draw says to one database. */
export interface Statements {
  /**
   * Resolves to the counter's new value, or undefined if the row was left alone or only the key's row tells.
   * Holds its lock until commit. The
   * write itself must not happen outside a transaction, which the server may end at any moment, as on a deadlock.
   */
  advance(tx: Transaction, step: Step): Promise<string | null | undefined>;
  /** The same move, as statements for a transaction of our own. */
  script(step: KeyedStep): string[];
  /** Makes a missing row. Callers that meet there queue, and do not fail. Absent where they would deadlock. */
  insert?(table: string, name: string, start: number): string;
  /** Whether a transaction is open, for a `tx` that cannot tell. Asked before anything is written. */
  isOpen?(tx: Transaction): Promise<boolean>;
  /** Holds where the transaction sees all that other connections have committed. */
  seesCommits?: string;
}

const update = ({ table, key, count, guard }: Step, more = ''): string =>
  `UPDATE ${table} SET next_value = next_value + ${count}${more} WHERE ${key} AND ${guard}`;
const insertInto = (table: string, name: string, start: number): string =>
  `INSERT INTO ${table} (name, next_value, frame_size) VALUES (${name}, ${start}, 1)`;

/** The comment keeps TypeORM from taking the statement for one that has no rows. */
export async function returning(tx: Transaction, statement: string, columns: string): Promise<(string | null)[]> {
  return (await tx.select(`/* idframe */ ${statement} RETURNING ${columns}`))[0] ?? [];
}

async function newValue(tx: Transaction, update: string): Promise<string | null | undefined> {
  return (await returning(tx, update, 'CAST(next_value AS TEXT) AS n'))[0];
}

/** Ends a mark. A gapless counter has no use for its frame size. */
const UNMARK = ', frame_size = 1';

/**
 * Where no SQL tells whether a transaction is open, the row is marked, and then the connection is asked. A rollback
 * after that takes the mark with it, so a write that needs the mark is the transaction's. Resolves to the step for it.
 */
async function marked(tx: Transaction, step: Step, isOpen: () => Promise<boolean>): Promise<Step & { mark: string }> {
  const mark = `frame_size = ${randomInt(2, 2 ** 31)}`;
  await tx.run(`UPDATE ${step.table} SET ${mark} WHERE ${step.key} AND ${step.guard}`);
  if (!(await isOpen())) throw noTransaction(NOT_OPEN);
  return { ...step, guard: `${mark} AND ${step.guard}`, mark };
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
  return literal('postgres', (await tx.select(`SELECT ${BEGUN_AT} AS n`))[0]?.[0] ?? '');
}

/** The counter is locked first, so that a key is recorded only with the number that it gets. */
function postgresUpdate(step: Step): string {
  const { table, key, count, guard, entry } = step;
  if (!entry) return update(step);
  const insert = entry.insert('next_value', `${table} WHERE ${key} AND ${guard} FOR UPDATE`);
  return `WITH recorded AS (${insert} ON CONFLICT DO NOTHING RETURNING 1) UPDATE ${table} SET next_value = next_value + ${count} FROM recorded WHERE ${key}`;
}

const postgres: Statements = {
  async advance(tx, step) {
    if (tx.id === undefined) return newValue(tx, postgresUpdate(step));
    const after = await newValue(tx, postgresUpdate({ ...step, guard: `${BEGUN_AT} = ${tx.id} AND ${step.guard}` }));
    if (!after && (await transactionId(tx)) !== tx.id) throw noTransaction(NOT_OPEN);
    return after;
  },
  script: (step) => [postgresUpdate(step)],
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

const ifNewKey = (step: KeyedStep): Step => ({ ...step, guard: `${step.guard} AND ${step.entry.isAbsent}` });

const recordMoved = ({ table, key, count, entry }: KeyedStep, moved: string): string =>
  entry.insert(`next_value - ${count}`, `${table} WHERE ${key} AND ${moved}`);

const sqlite: Statements = {
  async advance(tx, step) {
    const { entry } = step;
    const isOpen = async (): Promise<boolean> => tx.isSynchronous || isOpenOnSqlite(tx);
    if (!entry) return newValue(tx, tx.isSynchronous ? update(step) : update(await marked(tx, step, isOpen), UNMARK));
    const held = await marked(tx, ifNewKey({ ...step, entry }), isOpen);
    const after = await newValue(tx, update(held));
    if (!after) return undefined;
    const [isRecorded] = await returning(tx, recordMoved({ ...step, entry }, held.mark), '1 AS n');
    if (!isRecorded) throw noTransaction(NOT_OPEN);
    await tx.run(`UPDATE ${step.table} SET frame_size = 1 WHERE ${step.key} AND ${held.mark}`);
    return after;
  },
  script: (step) => [update(ifNewKey(step)), recordMoved(step, 'changes() = 1')],
  insert: upsert,
  isOpen: isOpenOnSqlite,
};

/** Only MariaDB runs a comment that starts with M!, and only it has the variable. */
const IN_TRANSACTION = "CONCAT('' /*M! , @@in_transaction OR NOT @@autocommit */)";

/** From the value `before` alone. With a key it is one statement on both tables, so that neither changes by itself. */
function mysqlUpdate({ table, key, count, guard, entry }: Step, before: string, more = ''): string {
  const where = `${key} AND next_value = ${before} AND ${guard}`;
  const assignment = `next_value = ${before} + ${count}${more}`;
  if (!entry) return `UPDATE ${table} SET ${assignment} WHERE ${where}`;
  return `UPDATE ${table}, ${entry.table} SET ${assignment}, ${entry.assign(before)} WHERE ${where} AND ${entry.where} AND first_n IS NULL`;
}

/** LAST_INSERT_ID(), the usual way to save a statement, would overwrite the caller's own. */
const mysql: Statements = {
  async advance(tx, step) {
    const { table, key, count, guard, entry } = step;
    const [[cell, open] = []] = await tx.select(
      `SELECT CAST(next_value AS CHAR) AS n, ${IN_TRANSACTION} AS t FROM ${table} WHERE ${key} FOR UPDATE`,
    );
    if (!cell) return undefined;
    if (open === '0') throw noTransaction(NOT_OPEN);
    if (entry) await tx.run(entry.insertEmpty);
    // Another wrapper of the same connection may have drawn in between.
    const before = String(BigInt(cell));
    const changed = await tx.run(
      open
        ? mysqlUpdate({ ...step, guard: `${IN_TRANSACTION} = '1' AND ${guard}` }, before)
        : await markedUpdate(tx, step, before),
    );
    if (changed === undefined) throw invalid('tx did not tell how many rows it changed. Roll back, and use mysql2.');
    return Number(changed) > 0 ? String(BigInt(before) + BigInt(count)) : undefined;
  },
  script: (step) => [
    `SET @idframe = (SELECT next_value FROM ${step.table} WHERE ${step.key} FOR UPDATE)`,
    step.entry.insertEmpty,
    mysqlUpdate(step, '@idframe'),
  ],
};

/** For MySQL itself. A savepoint lasts only as long as a transaction does. */
async function markedUpdate(tx: Transaction, step: Step, before: string): Promise<string> {
  // Sent together, since to release a savepoint drops all later ones: a sibling's must not fall between the two.
  const probe = (): Promise<unknown> => Promise.all([tx.run('SAVEPOINT idframe'), tx.run('RELEASE SAVEPOINT idframe')]);
  // Prisma can set no savepoint, but itself refuses any statement that is begun after its rollback.
  const isOpen = async (): Promise<boolean> =>
    tx.isPrepared || unless(/ER_SP_DOES_NOT_EXIST|SAVEPOINT idframe does not/, probe());
  try {
    return mysqlUpdate(await marked(tx, step, isOpen), before, UNMARK);
  } catch (error) {
    // An account that may update only next_value can set no mark.
    if (!mentions(error, /denied .* for column/)) throw error;
    if (await isOpen()) return mysqlUpdate(step, before);
    throw noTransaction(NOT_OPEN);
  }
}

/** Inside a statement that writes, @@TRANCOUNT is never 0. */
const IF_ENDED = `IF @@TRANCOUNT = 0 THROW 50000, '${NO_TRANSACTION}', 1;`;

const appLock = (resource: string): string =>
  `EXEC sp_getapplock @Resource = ${resource}, @LockMode = 'Exclusive', @LockOwner = 'Transaction';`;

/** A bare OUTPUT fails on a table with a trigger. Counter and key are locked in that order, as on the others. */
function mssqlBatch({ entry, ...step }: Step): string {
  const move = (guard: string): string => update({ ...step, guard }, ' OUTPUT inserted.next_value INTO @moved');
  const start = `DECLARE @moved TABLE (n BIGINT); ${IF_ENDED}`;
  if (!entry) return `${start} ${move(step.guard)}`;
  return `${start} DECLARE @held BIGINT;
    SELECT @held = next_value FROM ${step.table} WITH (UPDLOCK, ROWLOCK) WHERE ${step.key};
    IF @held IS NOT NULL ${appLock(`N'${entry.lock}'`)}
    ${move(`next_value = @held AND ${step.guard} AND ${entry.isAbsent}`)};
    ${entry.insert('@held', '@moved')}`;
}

const mssql: Statements = {
  advance: async (tx, step) =>
    (await tx.select(`${mssqlBatch(step)}; SELECT CAST(n AS VARCHAR(20)) AS n FROM @moved;`))[0]?.[0],
  script: (step) => [mssqlBatch(step)],
  // HOLDLOCK on a missing key would lock the range up to the next one, and other scopes with it.
  insert: (table, name, start) => `DECLARE @resource NVARCHAR(255) = ${name};
    ${IF_ENDED}
    ${appLock('@resource')}
    IF NOT EXISTS (SELECT 1 FROM ${table} WHERE name = ${name}) ${insertInto(table, name, start)};`,
};

/** PL/SQL that runs `move` only for a key that is new. */
function ifRecorded({ entry }: Step, first: string, move: string): string {
  return entry ? `BEGIN ${entry.insert(first)}; ${move} EXCEPTION WHEN DUP_VAL_ON_INDEX THEN NULL; END;` : move;
}

/** ORMs share no way to read an out bind or a row count, so the block fails if the row is not as it was read. */
const oracle: Statements = {
  async advance(tx, step) {
    const { table, key, count, guard, entry } = step;
    const [[cell] = []] = await tx.select(
      `SELECT TO_CHAR(next_value) AS n FROM ${table} WHERE ${key} AND ${guard} FOR UPDATE`,
    );
    if (!cell) return undefined;
    const before = BigInt(cell);
    const move = `${update({ ...step, guard: `next_value = ${before}` })};
      IF SQL%ROWCOUNT = 0 THEN RAISE_APPLICATION_ERROR(-20000, 'idframe: two draws overlapped on one connection'); END IF;`;
    // The lock began a transaction, so with none here it was rolled back, or the connection is in autocommit.
    await tx.run(`BEGIN IF DBMS_TRANSACTION.LOCAL_TRANSACTION_ID IS NULL THEN RAISE_APPLICATION_ERROR(-20000, '${NO_TRANSACTION}'); END IF;
      ${ifRecorded(step, String(before), move)} END;`);
    // Whether a key was new shows only in its row.
    return entry ? undefined : String(before + BigInt(count));
  },
  script(step) {
    const rows = `SELECT next_value FROM ${step.table} WHERE ${step.key} AND ${step.guard} FOR UPDATE WAIT ${LOCK_WAIT_SECONDS}`;
    const move = ifRecorded(step, 'idframe_row.next_value', `${update({ ...step, guard: '1 = 1' })};`);
    return [`FOR idframe_row IN (${rows}) LOOP ${move} END LOOP`];
  },
  insert: (...row) => `BEGIN ${insertInto(...row)}; EXCEPTION WHEN DUP_VAL_ON_INDEX THEN NULL; END;`,
};

export const STATEMENTS: Record<DialectName, Statements> = { postgres, mysql, mssql, oracle, sqlite };
