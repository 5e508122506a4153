import type { Row } from '../../stores/sql/dialect.js';
import {
  cells,
  type Foreign,
  isFunction,
  type Kind,
  NOT_OPEN,
  noTransaction,
  passing,
  synchronous,
} from './transaction.js';

const prisma: Kind = {
  is: (tx) => isFunction(tx.$queryRawUnsafe),
  database: (tx) => tx._activeProvider,
  open: (tx) =>
    isFunction(tx.$connect)
      ? undefined
      : {
          key: tx,
          isGuarded: true,
          select: async (text) => cells(await tx.$queryRawUnsafe(text)),
          run: async (text) => tx.$executeRawUnsafe(text),
        },
};

const knex: Kind = {
  is: (tx) => isFunction(tx.raw) && tx.client,
  database: (tx) => tx.client.dialect,
  open: (tx, dialect) => (tx.isTransaction ? passing(tx, true, dialect, (text) => tx.raw(text)) : undefined),
};

const mikroOrm: Kind = {
  is: (tx) => isFunction(tx.getTransactionContext),
  database: (em) => em.getPlatform().constructor.name,
  open(em) {
    const key = em.getTransactionContext();
    const send = (text: string, method: string): Foreign => em.getDriver().execute(text, [], method, key);
    const select = async (text: string): Promise<Row[]> => cells(await send(text, 'all'));
    return key && { key, isGuarded: true, select, run: async (text) => (await send(text, 'run')).affectedRows };
  },
};

/** An EntityManager or a QueryRunner. A DataSource has a manager too, but never a transaction. */
const typeorm: Kind = {
  is: (tx) => isFunction(tx.query) && (tx.manager || isFunction(tx.getRepository)),
  database: (tx) => (tx.dataSource ?? tx.connection)?.options?.type,
  open(tx) {
    const runner = tx.queryRunner ?? tx;
    const send = (text: string): Foreign => {
      if (!runner.isTransactionActive) throw noTransaction(NOT_OPEN);
      return runner.query(text, [], true);
    };
    const select = async (text: string): Promise<Row[]> => cells((await send(text)).records);
    const run = async (text: string): Promise<unknown> => (await send(text)).affected;
    return runner.isTransactionActive ? { key: runner, isGuarded: true, select, run } : undefined;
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

const kysely: Kind = {
  is: (tx) => isFunction(tx.executeQuery) && isFunction(tx.selectFrom),
  database: (tx) => tx.getExecutor().adapter.constructor.name,
  open(tx) {
    const send = (sql: string): Foreign => {
      const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
      return tx.executeQuery({ sql, parameters: [], query, queryId: { queryId: 'idframe' } });
    };
    const select = async (text: string): Promise<Row[]> => cells((await send(text)).rows);
    const run = async (text: string): Promise<unknown> => (await send(text)).numAffectedRows;
    return tx.isTransaction ? { key: tx, isGuarded: false, select, run } : undefined;
  },
};

const drizzle: Kind = {
  is: (tx) => tx.session && isFunction(tx.dialect?.sqlToQuery),
  database: (tx) => tx.dialect.constructor[Symbol.for('drizzle:entityKind')],
  open(tx, dialect) {
    const { session } = tx;
    if (tx.resultKind === 'sync' && isFunction(session.client?.prepare)) return synchronous(session.client);
    if (!isFunction(tx.rollback)) return undefined;
    if (dialect !== 'sqlite') return passing(session, false, dialect, (text) => tx.execute(text));
    const select = async (text: string): Promise<Row[]> => cells(await tx.all(text));
    return { key: session, isGuarded: false, select, run: async (text) => tx.run(text) };
  },
};

/** Prisma's client is a proxy, so it is asked first. */
export const ORMS = [prisma, knex, mikroOrm, typeorm, sequelize, kysely, drizzle];
