import { issueInvoice, numbers } from './billing.js';

const ORDERS: [tenant: string, cents: number][] = [
  ['acme', 1200],
  ['globex', 990],
  ['acme', 0], // The table refuses this one, after it has drawn a number.
  ['acme', 4500],
  ['globex', 150],
];

const lines = await Promise.all(
  ORDERS.map(([tenant, cents]) =>
    issueInvoice(tenant, cents).then(
      (number) => `${tenant}: ${number}`,
      (error: Error) => `${tenant}: rolled back (${error.message})`,
    ),
  ),
);
console.log(lines.join('\n'));

const { ok, rows } = await numbers.audit({ from: 'invoices.number', scopeFrom: 'tenant' });
console.log(`Audit of ${rows} invoices: ${ok ? 'no gap and no repeat' : 'FAILED'}`);
process.exitCode = ok ? 0 : 1;
