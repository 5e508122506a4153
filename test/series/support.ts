import { expect, onTestFinished } from 'vitest';
import { accountWith } from '../support/dba.js';

export const INVOICE = { format: 'INV-{YYYY}-{n:3}', reset: 'year', timeZone: 'Europe/Berlin' };
export const GAPLESS = { format: '{scope}-{n}', gapless: true };
export const ROLLBACK = new Error('rolled back on purpose');

export const refusal = (pattern: RegExp, code = 'INVALID_ARGUMENT') =>
  expect.objectContaining({ code, message: expect.stringMatching(pattern) });

export const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

export const numbersIn = (texts: string[]) => texts.map((text) => Number(/\d+$/.exec(text)[0])).sort((a, b) => a - b);

export const unlessRolledBack = (work: Promise<unknown>) =>
  work.catch((error) => (error === ROLLBACK ? undefined : Promise.reject(error)));

/** A sandbox whose tables of series are removed too, with a table of documents. */
export async function withSeries(sandbox) {
  const db = await sandbox();
  onTestFinished(async () => {
    for (const suffix of ['series', 'series_counters', 'series_keys'])
      await db.sql(`DROP TABLE ${db.table}_${suffix}`).catch(() => {});
  });
  const docs = db.newTable('docs');
  const text = { mssql: 'NVARCHAR(150)' }[db.dialect] ?? 'VARCHAR(150)';
  await db.sql(`CREATE TABLE ${docs} (doc_no ${text})`);
  const table = db.dialect === 'oracle' ? docs.toUpperCase() : docs;
  const column = db.dialect === 'oracle' ? 'DOC_NO' : 'doc_no';
  return {
    ...db,
    docs,
    from: `${docs}.doc_no`,
    file: (texts, via = db.knex) => via(table).insert(texts.map((text) => ({ [column]: text }))),
    filed: () => db.knex(table).pluck(column),
  };
}

/** The URL of a new account, with these rights on some of idframe's tables. */
export async function accountOn(db, rights: string, suffixes: string[]) {
  const url = await accountWith(db);
  const { username } = new URL(url);
  if (db.dialect === 'postgres') onTestFinished(() => db.sql(`DROP OWNED BY ${username}`));
  for (const suffix of suffixes) await db.sql(`GRANT ${rights} ON ${db.table}${suffix} TO ${username}`);
  return url;
}
