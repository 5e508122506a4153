import { invalid } from '../../errors.js';
import type { DialectName } from '../../stores/sql/dialect.js';
import { NOT_OPEN, noTransaction, type Transaction } from './transaction.js';

/** One move of a counter, as pieces of SQL. */
export interface Step {
  table: string;
  /** The row's name, as a literal. */
  name: string;
  count: number;
  /** The row is left alone unless this holds. */
  guard: string;
}

/** What a gapless draw says to one database. */
export interface Statements {
  /** Text as an expression with no character that an ORM or a SQL mode could read as its own. */
  literal(text: string): string;
  /** Resolves to the counter's new value, or undefined if the row was left alone. Holds its lock until commit. */
  advance(tx: Transaction, step: Step): Promise<string | null | undefined>;
  /** Makes a missing row. Callers that meet there queue, and do not fail. Absent where they would deadlock. */
  insert?(table: string, name: string, start: number): string;
  /** Whether a transaction is open, for a `tx` that cannot tell. */
  isOpen?(tx: Transaction, table: string): Promise<boolean>;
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

const update = ({ table, name, count, guard }: Step, output = ''): string =>
  `UPDATE ${table} SET next_value = next_value + ${count}${output} WHERE name = ${name} AND ${guard}`;
const insertInto = (table: string, name: string, start: number): string =>
  `INSERT INTO ${table} (name, next_value, frame_size) VALUES (${name}, ${start}, 1)`;

/** The comment keeps TypeORM from taking the statement for one that has no rows. */
export async function returning(tx: Transaction, statement: string, columns: string): Promise<(string | null)[]> {
  return (await tx.select(`/* idframe */ ${statement} RETURNING ${columns}`))[0] ?? [];
}

const updateReturning: Statements['advance'] = async (tx, step) =>
  (await returning(tx, update(step), 'CAST(next_value AS TEXT) AS n'))[0];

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

export const POSTGRES_AUTOCOMMIT = /^25P01 /;

const postgres: Statements = {
  literal: (text) => (ODD.test(text) ? `convert_from(decode('${hex(text)}', 'hex'), 'UTF8')` : `'${text}'`),
  advance: updateReturning,
  insert: upsert,
  // The UPDATE takes this lock anyway, but LOCK fails outside a transaction.
  isOpen: (tx, table) => unless(POSTGRES_AUTOCOMMIT, tx.run(`LOCK TABLE ${table} IN ROW EXCLUSIVE MODE`)),
  seesCommits: "current_setting('transaction_isolation') = 'read committed'",
};

const sqlite: Statements = {
  literal: (text) => spelled(text, '', 'char', ' || '),
  advance: updateReturning,
  insert: upsert,
  async isOpen(tx) {
    // No SQL tells whether a transaction is open, but a second one is refused.
    if (!(await unless(/within a transaction/, tx.run('BEGIN')))) return true;
    await tx.run('COMMIT');
    return false;
  },
};

/** Only MariaDB runs a comment that starts with M!, and only it has the variable. */
const IN_TRANSACTION = "CONCAT('' /*M! , @@in_transaction OR NOT @@autocommit */)";

/** LAST_INSERT_ID(), the usual way to save a statement, would overwrite the caller's own. */
const mysql: Statements = {
  literal: (text) => `_utf8mb4 X'${hex(text)}'`,
  async advance(tx, step) {
    const { table, name, count, guard } = step;
    const [[before, open] = []] = await tx.select(
      `SELECT CAST(next_value AS CHAR) AS n, ${IN_TRANSACTION} AS t FROM ${table} WHERE name = ${name} FOR UPDATE`,
    );
    if (!before) return undefined;
    if (open === '0' || (!open && !tx.isGuarded && !(await keepsSavepoint(tx)))) throw noTransaction(NOT_OPEN);
    // Another wrapper of the same connection may have drawn in between.
    const changed = await tx.run(update({ ...step, guard: `next_value = ${BigInt(before)} AND ${guard}` }));
    if (changed === undefined) throw invalid('tx did not tell how many rows it changed. Roll back, and use mysql2.');
    return Number(changed) === 1 ? String(BigInt(before) + BigInt(count)) : undefined;
  },
};

async function keepsSavepoint(tx: Transaction): Promise<boolean> {
  await tx.run('SAVEPOINT idframe');
  return unless(/ER_SP_DOES_NOT_EXIST/, tx.run('RELEASE SAVEPOINT idframe'));
}

const mssql: Statements = {
  literal: (text) => spelled(text, 'N', 'NCHAR', ' + '),
  // A bare OUTPUT fails on a table with a trigger.
  advance: async (tx, step) =>
    (
      await tx.select(`DECLARE @moved TABLE (n BIGINT);
        ${update(step, ' OUTPUT inserted.next_value INTO @moved')};
        SELECT CAST(n AS VARCHAR(20)) AS n FROM @moved;`)
    )[0]?.[0],
  // HOLDLOCK on a missing key would lock the range up to the next one, and other scopes with it.
  insert: (table, name, start) => `DECLARE @resource NVARCHAR(255) = ${name};
    EXEC sp_getapplock @Resource = @resource, @LockMode = 'Exclusive', @LockOwner = 'Transaction';
    IF NOT EXISTS (SELECT 1 FROM ${table} WHERE name = ${name}) ${insertInto(table, name, start)};`,
  isOpen: async (tx) => (await tx.select('SELECT @@TRANCOUNT AS n'))[0]?.[0] !== '0',
};

/** ORMs share no way to read an out bind or a row count, so the block fails if the row is not as it was read. */
const oracle: Statements = {
  literal: (text) => spelled(text, '', 'CHR', ' || '),
  async advance(tx, step) {
    const { table, name, count, guard } = step;
    const [[before] = []] = await tx.select(
      `SELECT TO_CHAR(next_value) AS n FROM ${table} WHERE name = ${name} AND ${guard} FOR UPDATE`,
    );
    if (!before) return undefined;
    await tx.run(`BEGIN ${update({ ...step, guard: `next_value = ${BigInt(before)}` })};
      IF SQL%ROWCOUNT = 0 THEN RAISE_APPLICATION_ERROR(-20000, 'idframe: two draws overlapped on one connection'); END IF; END;`);
    return String(BigInt(before) + BigInt(count));
  },
  insert: (...row) => `BEGIN ${insertInto(...row)}; EXCEPTION WHEN DUP_VAL_ON_INDEX THEN NULL; END;`,
};

export const STATEMENTS: Record<DialectName, Statements> = { postgres, mysql, mssql, oracle, sqlite };
