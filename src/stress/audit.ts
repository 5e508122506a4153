import type { Knex } from 'knex';
import type { Ledger } from './ledger.js';

const PAGE = 50_000;

/**
 * Checks the journals against the table, ID by ID. An insert that failed in some other way than by a
 * violation, or whose client was killed, may or may not have been committed; every other has one answer.
 */
export async function audit(
  db: Knex,
  table: string,
  ledger: Ledger,
): Promise<{ tableRows: number; booksBalance: boolean }> {
  let tableRows = 0;
  let confirmed = 0;
  let neverIssued = 0;
  for (let after = -1, more = true; more; ) {
    const ids = (await db(table).where('id', '>', after).orderBy('id').limit(PAGE).pluck('id')).map(Number);
    for (const id of ids) {
      if (ledger.committed.has(id)) confirmed++;
      if (!ledger.issued.has(id)) neverIssued++;
    }
    tableRows += ids.length;
    after = ids.at(-1) ?? after;
    more = ids.length === PAGE;
  }
  const committed = ledger.count('committed');
  const inDoubt = ledger.attempted - committed - ledger.count('violation') - ledger.count('no-id');
  return { tableRows, booksBalance: neverIssued === 0 && confirmed === committed && tableRows - committed <= inDoubt };
}
