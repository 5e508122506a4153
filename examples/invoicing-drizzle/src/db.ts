import Database from 'better-sqlite3';
import { drizzle } from 'drizzle-orm/better-sqlite3';
import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';

export const FILE = 'billing.db';

export const invoices = sqliteTable('invoices', {
  tenant: text().notNull(),
  number: text().notNull(),
  cents: integer().notNull(),
});

export const db = drizzle(new Database(FILE));

// Two tenants may have the same number, so the key has both columns.
db.$client.exec(`CREATE TABLE IF NOT EXISTS invoices (
  tenant TEXT NOT NULL,
  number TEXT NOT NULL,
  cents INTEGER NOT NULL CHECK (cents > 0),
  PRIMARY KEY (tenant, number)
)`);

let previous: Promise<unknown> = Promise.resolve();

/**
 * Runs transactions one after another, since SQLite has one connection here, and its own transaction() cannot await.
 * On PostgreSQL or MySQL, use db.transaction() instead.
 */
export function transaction<T>(work: (tx: typeof db) => Promise<T>): Promise<T> {
  const result = previous.then(async () => {
    db.$client.exec('BEGIN IMMEDIATE');
    try {
      const value = await work(db);
      db.$client.exec('COMMIT');
      return value;
    } finally {
      if (db.$client.inTransaction) db.$client.exec('ROLLBACK');
    }
  });
  previous = result.catch(() => {});
  return result;
}
