import type { Row } from '../../stores/sql/dialect.js';
import { hasEndedSince, watch, watchQueries } from './endings.js';
import { cells, type Foreign, isFunction, type Kind, passing, synchronous, unknownKind } from './transaction.js';

const pg: Kind = {
  is: (tx) => isFunction(tx.escapeLiteral),
  database: () => 'postgres',
  open(client) {
    async function select(text: string): Promise<Row[]> {
      // The status is that of the last answer, so it counts only while no query is on its way.
      if (client.readyForQuery && !client.pipeline && client.getTransactionStatus?.() === 'T')
        return cells((await client.query(text)).rows);
      // SAVEPOINT fails outside a transaction, and in one query with the statement it costs no round trip.
      return cells((await client.query(`SAVEPOINT idframe; RELEASE idframe; ${text}`)).at(-1).rows);
    }
    return { key: client, isGuarded: true, select, run: select, hasEnded: hasEndedSince(watch(client, 'query')) };
  },
};

/** `sql` of `begin()`, `savepoint()` or `reserve()`. Before version 4 it runs on after its transaction has ended. */
const postgresJs: Kind = {
  is: (tx) => isFunction(tx.unsafe),
  database: () => 'postgres',
  open(tx) {
    if (!isFunction(tx.savepoint ?? tx.release)) return undefined;
    // A query is not sent until it is awaited.
    const unsent = tx.unsafe('');
    const endings = watchQueries(unsent);
    if (tx.savepoint && endings.transactions > 0) return undefined;
    const send = (text: string): Foreign => tx.unsafe(text).execute();
    return { ...passing(unsent.handler, false, 'postgres', send), hasEnded: hasEndedSince(endings) };
  },
};

/** The `t` of `tx()`, or of a task within it. */
const pgPromise: Kind = {
  is: (tx) => isFunction(tx.txIf),
  database: () => 'postgres',
  open(t) {
    if (!t.ctx?.inTransaction) return undefined;
    const sinceCall = hasEndedSince(watch(t, 'none'));
    let root = t.ctx;
    while (root.parent) root = root.parent;
    const isFinished = (ctx: Foreign): boolean => Boolean(ctx && (ctx.finish || isFinished(ctx.parent)));
    return {
      ...passing(root, false, 'postgres', (text) => t.result(text)),
      hasEnded: () => sinceCall() || isFinished(t.ctx),
    };
  },
};

/** The `mariadb` and `mysql` drivers give rows with nothing around them, to a callback or as a promise. */
const mariadbOrMysql: Kind = {
  is: (tx) => isFunction(tx.beginTransaction) && ((isFunction(tx.isValid) && tx.info !== undefined) || tx._protocol),
  database: () => 'mysql',
  open(tx) {
    const options = tx._protocol ? { typeCast: true } : { metaAsArray: false };
    const send = (sql: string): Promise<unknown> =>
      new Promise((resolve, reject) => {
        const done = (error: unknown, rows: unknown): void => (error ? reject(error) : resolve([rows]));
        tx.query({ ...options, sql, nestTables: false }, undefined, done)?.then?.(
          (rows: unknown) => done(null, rows),
          reject,
        );
      });
    const endings = watch(tx, 'query', 'execute', 'commit', 'rollback');
    return { ...passing(tx, false, 'mysql', send), hasEnded: hasEndedSince(endings) };
  },
};

const mysql2: Kind = {
  is: (tx) => isFunction(tx.beginTransaction) && isFunction(tx.escapeId),
  database: () => 'mysql',
  open(tx) {
    const connection = isFunction(tx.promise) ? tx.promise() : tx;
    async function send(sql: string): Promise<unknown> {
      const result = await connection.query({ sql, nestTables: false, typeCast: true });
      // A look-alike's rows must not pass for a missing counter. A draw begins with a SELECT, so nothing is lost.
      if (Array.isArray(result) && (Array.isArray(result[0]) || result[0]?.affectedRows !== undefined)) return result;
      throw unknownKind(tx);
    }
    const core = tx.connection ?? tx;
    return { ...passing(core, false, 'mysql', send), hasEnded: hasEndedSince(watch(core, 'query', 'execute')) };
  },
};

export const sqlite: Kind = {
  is: (tx) => isFunction(tx.prepare) && isFunction(tx.exec),
  database: () => 'sqlite',
  open: (db) => ({ ...synchronous(db), hasEnded: hasEndedSince(watch(db, 'exec', 'prepare', 'run')) }),
};

const mssql: Kind = {
  is: (tx) => isFunction(tx.request) && isFunction(tx.begin),
  database: () => 'mssql',
  open: (tx) => ({
    ...passing(tx, true, 'mssql', async (text) => (await tx.request().query(text)).recordset),
    hasEnded: hasEndedSince(watch(tx, 'commit', 'rollback')),
  }),
};

/** Oracle is always in a transaction, unless the driver is set to commit each statement and none has been begun. */
const oracledb: Kind = {
  is: (tx) => isFunction(tx.executeMany),
  database: () => 'oracle',
  open(tx) {
    // The connection's own copy of the driver knows its defaults.
    const defaults: { autoCommit?: boolean } = {};
    tx._addDefaultsToExecOpts?.(defaults);
    if (defaults.autoCommit && tx.transactionInProgress === false) return undefined;
    return {
      ...passing(tx, true, 'oracle', (text) => tx.execute(text, [], { autoCommit: false, resultSet: false })),
      hasEnded: hasEndedSince(watch(tx, 'execute', 'commit', 'rollback')),
    };
  },
};

export const DRIVERS = [pg, postgresJs, pgPromise, mariadbOrMysql, mysql2, sqlite, mssql, oracledb];
