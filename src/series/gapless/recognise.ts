import type { Dialect, DialectName } from '../../stores/sql/dialect.js';
import { DRIVERS } from './drivers.js';
import { ORMS } from './orms.js';
import { NOT_OPEN, noTransaction, otherDatabase, type Transaction, unknownKind } from './transaction.js';

const KINDS = [...ORMS, ...DRIVERS];

const DATABASES: Record<DialectName, RegExp> = {
  postgres: /postgre|cockroach|^pg/i,
  mysql: /mysql|maria/i,
  mssql: /mssql|sqlserver/i,
  oracle: /oracle/i,
  sqlite: /sqlite|libsql/i,
};

export function transactionOf(tx: unknown, dialect: Dialect): Transaction {
  if (tx === undefined || tx === null) throw noTransaction('the call has no tx');
  if (tx instanceof Promise) throw noTransaction('tx is a promise, which needs an await');
  const kind = KINDS.find(({ is }) => is(tx));
  if (!kind) throw unknownKind(tx);
  const database = String(kind.database(tx));
  if (!DATABASES[dialect.name].test(database) && Object.values(DATABASES).some((other) => other.test(database))) {
    throw otherDatabase(`the allocator is on ${dialect.title} and tx on ${database}`);
  }
  const transaction = kind.open(tx, dialect.name);
  if (!transaction) throw noTransaction(NOT_OPEN);
  const { hasEnded, select, run } = transaction;
  if (!hasEnded) return transaction;
  // In the tick in which it is sent: a connection runs statements in order, so no later ROLLBACK can come before it.
  const unlessEnded =
    <T>(send: (text: string) => Promise<T>) =>
    (text: string): Promise<T> =>
      hasEnded() ? Promise.reject(noTransaction(NOT_OPEN)) : send(text);
  return { ...transaction, select: unlessEnded(select), run: unlessEnded(run) };
}
