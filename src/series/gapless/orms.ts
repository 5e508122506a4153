import type { Row } from '../../stores/sql/dialect.js';
import { sqlite } from './drivers.js';
import { hasEnded, hasEndedSince, watch, watchTransactions } from './endings.js';
import { cells, type Foreign, isFunction, type Kind, NOT_OPEN, noTransaction, passing } from './transaction.js';

const prisma: Kind = {
  is: (tx) => isFunction(tx.$queryRawUnsafe),
  database: (tx) => tx._activeProvider,
  open: (tx) =>
    isFunction(tx.$connect)
      ? undefined
      : {
          key: tx,
          isGuarded: true,
          isPrepared: true,
          select: async (text) => cells(await tx.$queryRawUnsafe(text)),
          run: async (text) => tx.$executeRawUnsafe(text),
        },
};

const knex: Kind = {
  is: (tx) => isFunction(tx.raw) && tx.client,
  database: (tx) => tx.client.dialect,
  open: (tx, dialect) =>
    tx.isTransaction
      ? { ...passing(tx, true, dialect, (text) => tx.raw(text)), driver: () => tx.client.acquireConnection() }
      : undefined,
};

const mikroOrm: Kind = {
  is: (tx) => isFunction(tx.getTransactionContext),
  database: (em) => em.getPlatform().constructor.name,
  open(em, dialect) {
    const key = em.getTransactionContext();
    // MikroORM 7 runs on Kysely, and 6 on Knex.
    if (key && kysely.is(key)) return kysely.open(key, dialect);
    const send = (text: string, method: string): Foreign => em.getDriver().execute(text, [], method, key);
    const select = async (text: string): Promise<Row[]> => cells(await send(text, 'all'));
    const run = async (text: string): Promise<unknown> => (await send(text, 'run')).affectedRows;
    return key && { key, isGuarded: true, select, run, driver: () => key.client?.acquireConnection?.() };
  },
};

/** An EntityManager or a QueryRunner. A DataSource has a manager too, but never a transaction. */
const typeorm: Kind = {
  is: (tx) => isFunction(tx.query) && (tx.manager || isFunction(tx.getRepository)),
  database: (tx) => (tx.dataSource ?? tx.connection)?.options?.type,
  open(tx, dialect) {
    const runner = tx.queryRunner ?? tx;
    const send = (text: string): Foreign => {
      if (!runner.isTransactionActive) throw noTransaction(NOT_OPEN);
      return runner.query(text, [], true);
    };
    const select = async (text: string): Promise<Row[]> => cells((await send(text)).records);
    const run = async (text: string): Promise<unknown> => (await send(text)).affected;
    if (!runner.isTransactionActive) return undefined;
    // Its flag falls only once a ROLLBACK has been answered, and rises again with the runner's next transaction.
    const endings = watch(runner, 'query', 'rollbackTransaction');
    const driver = (): Foreign => runner.driver.databaseConnection;
    return { key: runner, isGuarded: dialect !== 'postgres', select, run, hasEnded: hasEndedSince(endings), driver };
  },
};

const sequelize: Kind = {
  is: (tx) => isFunction(tx.sequelize?.query) && isFunction(tx.commit),
  database: (tx) => tx.sequelize.getDialect(),
  open(transaction) {
    const send = (text: string, type: string): Foreign =>
      transaction.sequelize.query(text, { transaction, type, raw: true });
    const select = async (text: string): Promise<Row[]> => cells(await send(text, 'SELECT'));
    const run = (text: string): Promise<unknown> => send(text, 'BULKUPDATE');
    return transaction.finished ? undefined : { key: transaction.connection, isGuarded: true, select, run };
  },
};

/** Their prototype. A transaction refuses to make a builder, but the class that it extends does not. */
function kyselyBuilders(tx: Foreign): object | undefined {
  let base = tx;
  while (Object.getPrototypeOf(base)?.transaction) base = Object.getPrototypeOf(base);
  try {
    return Object.getPrototypeOf(base.transaction.call(tx));
  } catch {
    // A proxy around the transaction has none of its private fields.
    return undefined;
  }
}

const kysely: Kind = {
  is: (tx) => isFunction(tx.executeQuery) && isFunction(tx.selectFrom),
  database: (tx) => tx.getExecutor().adapter.constructor.name,
  open(tx) {
    if (!tx.isTransaction || tx.isCommitted || tx.isRolledBack) return undefined;
    watchTransactions(kyselyBuilders(tx), 'execute');
    const withConnection = async (work: (connection: Foreign) => unknown): Promise<Foreign> =>
      tx.getExecutor().provideConnection(work);
    let ended = hasEnded(tx, undefined);
    const watching = withConnection(async (connection) => {
      ended = hasEnded(tx, watch(connection, 'executeQuery'));
    });
    // A statement waits for those before it, and a ROLLBACK does not. So it is checked when its turn has come.
    const send = async (sql: string): Promise<Foreign> => {
      await watching;
      const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
      const compiled = { sql, parameters: [], query, queryId: { queryId: 'idframe' } };
      return withConnection((connection) =>
        ended() ? Promise.reject(noTransaction(NOT_OPEN)) : connection.executeQuery(compiled),
      );
    };
    watching.catch(() => {});
    const select = async (text: string): Promise<Row[]> => cells((await send(text)).rows);
    const run = async (text: string): Promise<unknown> => (await send(text)).numAffectedRows;
    return { key: tx, isGuarded: false, select, run };
  },
};

const drizzle: Kind = {
  is: (tx) => tx.session && isFunction(tx.dialect?.sqlToQuery),
  database: (tx) => tx.dialect.constructor[Symbol.for('drizzle:entityKind')],
  open(tx, dialect) {
    const { session } = tx;
    const { client } = session;
    if (tx.resultKind === 'sync' && isFunction(client?.prepare)) return sqlite.open(client, dialect);
    if (!isFunction(tx.rollback)) return undefined;
    // A session begins a transaction, and a transaction a savepoint.
    if (tx.resultKind !== 'sync')
      for (const owner of [session, tx]) watchTransactions(Object.getPrototypeOf(owner), 'transaction');
    const isConnection = dialect !== 'sqlite' && isFunction(client?.query);
    const ended = hasEnded(
      tx,
      isConnection
        ? watch(dialect === 'mysql' ? (client.connection ?? client) : client, 'query', 'execute')
        : undefined,
    );
    if (dialect !== 'sqlite')
      return { ...passing(session, false, dialect, (text) => tx.execute(text)), hasEnded: ended };
    const select = async (text: string): Promise<Row[]> => cells(await tx.all(text));
    return { key: session, isGuarded: false, select, run: async (text) => tx.run(text), hasEnded: ended };
  },
};

/** Prisma's client is a proxy, so it is asked first. */
export const ORMS = [prisma, knex, mikroOrm, typeorm, sequelize, kysely, drizzle];
