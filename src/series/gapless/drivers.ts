import type { Row } from '../../stores/sql/dialect.js';
import { hasEndedSince, watch } from './endings.js';
import { cells, type Foreign, isFunction, type Kind, passing, synchronous } from './transaction.js';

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

const mysql2: Kind = {
  is: (tx) => isFunction(tx.beginTransaction) && isFunction(tx.escapeId),
  database: () => 'mysql',
  open(tx) {
    const connection = isFunction(tx.promise) ? tx.promise() : tx;
    const send = (sql: string): Foreign => connection.query({ sql, nestTables: false, typeCast: true });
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

export const DRIVERS = [pg, mysql2, sqlite, mssql, oracledb];
