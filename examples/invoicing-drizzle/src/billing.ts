import { createAllocator } from 'idframe';
import { FILE, invoices, transaction } from './db.js';

// A gapless series lives in the application's own database, because it counts inside your transaction.
export const numbers = createAllocator({ url: `sqlite:${FILE}` }).series('invoice', {
  format: 'INV-{YYYY}-{n:4+}',
  reset: 'year',
  timeZone: 'Europe/Berlin',
  gapless: true,
  uniquePer: ['scope'],
});
await numbers.ready();

/** Resolves to the invoice's number, once it is committed. */
export function issueInvoice(tenant: string, cents: number): Promise<string> {
  return transaction(async (tx) => {
    const number = await numbers.next({ tx, scope: tenant });
    await tx.insert(invoices).values({ tenant, number, cents });
    return number;
  });
}
