import { randomBytes } from 'node:crypto';
import { messageOf } from '../errors.js';
import { createAllocator } from '../index.js';
import { runnerOf } from '../orm/internals/knex.js';
import { cellsOf } from '../orm/tables/flavour.js';
import { DIALECTS } from '../stores/dialects.js';
import type { DialectName } from '../stores/sql/dialect.js';
import { doubleQuote } from '../stores/sql/names.js';
import { databaseOf, openApplicationDb, schemaOf } from '../stress/application-db.js';
import { dropTables } from '../stress/workspace.js';
import { VERSION } from '../version.js';
import { CHECKS, type Subject } from './checks.js';

export interface Verification {
  idframe: string;
  node: string;
  /** Its kind alone. A verdict is for pasting, and names no host. */
  database: string;
  version: string;
  checks: { name: string; passed: boolean; message: string; seconds: number }[];
  passed: boolean;
  verdict: string;
}

const VERSION_QUERIES: Record<DialectName, string> = {
  postgres: 'SELECT version()',
  mysql: 'SELECT VERSION()',
  mssql: 'SELECT @@VERSION AS version',
  oracle: 'SELECT banner FROM v$version',
  sqlite: 'SELECT sqlite_version()',
};

/** Rejects if it cannot begin. However it ends, its processes and tables are gone by then. */
export async function verify(
  options: Omit<Subject, 'table'>,
  signal: AbortSignal,
  onProgress: (text: string) => void,
): Promise<Verification> {
  const target = databaseOf(options.url);
  const name = `idframe_verify_${randomBytes(5).toString('hex')}`;
  // Quoted, because Knex quotes it too, and Oracle would otherwise see two names.
  const subject = { ...options, table: doubleQuote(name) };
  // First, since idframe explains a wrong URL or a missing right better than Knex does.
  const ids = createAllocator(subject);
  await ids.create('first').finally(() => ids.close());

  const table = [schemaOf(options.url) ?? [], name].flat().join('.');
  // An account that may not drop tables is to leave this one behind, and no more.
  await dropTables(await openApplicationDb(target, 1), [table]);

  const db = await openApplicationDb(target, 1);
  const checks: Verification['checks'] = [];
  let version = 'version unknown';
  try {
    const [[text] = []] = await cellsOf(runnerOf(db), VERSION_QUERIES[target.dialect]).catch(() => []);
    version = text?.split('\n')[0]?.trim() ?? version;
    for (const [index, { name, run }] of CHECKS.entries()) {
      signal.throwIfAborted();
      onProgress(`${index + 1} of ${CHECKS.length}: ${name}`);
      const startedAt = performance.now();
      const outcome = await run(subject, signal).then(
        (message) => ({ passed: true, message }),
        (error: unknown) => ({ passed: false, message: messageOf(error) }),
      );
      checks.push({ name, ...outcome, seconds: Math.round((performance.now() - startedAt) / 100) / 10 });
    }
    signal.throwIfAborted();
  } finally {
    await dropTables(db, [table]);
  }

  const failed = checks.filter(({ passed }) => !passed).map(({ name }) => name);
  const verdict =
    failed.length > 0
      ? `FAILED: ${failed.join(', ')}. Do not rely on idframe on this server until that is explained.`
      : `PASSED all ${checks.length} checks. No ID or number was issued twice.`;
  const database = DIALECTS[target.dialect].title;
  return {
    idframe: VERSION,
    node: process.versions.node,
    database,
    version,
    checks,
    passed: failed.length === 0,
    verdict,
  };
}
