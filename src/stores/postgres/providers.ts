import { messageOf } from '../../errors.js';
import type { Select } from '../sql/dialect.js';
import { raw, sql } from '../sql/fragment.js';

/** Names a server that commits to a replicated store of its own, where fsync and standbys mean nothing. Else NULL. */
export const OWN_STORAGE = raw(`CASE
  WHEN current_setting('neon.timeline_id', true) <> '' THEN 'Neon'
  WHEN version() LIKE 'CockroachDB%' THEN 'CockroachDB'
  WHEN version() LIKE '%-YB-%' THEN 'YugabyteDB'
  WHEN to_regproc('pg_catalog.aurora_version') IS NOT NULL THEN 'Aurora' END`);

/** YugabyteDB before 2025 lacks the setting, and some versions of CockroachDB ask for a licence. */
export const HAS_GENERIC_PLANS =
  "version() LIKE 'PostgreSQL%' AND current_setting('plan_cache_mode', true) IS NOT NULL";

/** YugabyteDB then isolates more strictly, which says nothing against the commit. */
export const IDLE_WARNING = /^read committed isolation is disabled/;

/** CockroachDB refuses the collation "C" on a column, and compares bytes without it. Any other error is thrown. */
export function withoutCollation(statement: string, error: unknown): string {
  if (!/invalid locale C\b/i.test(messageOf(error))) throw error;
  return statement.replace('varchar(200) COLLATE "C"', 'varchar(200)');
}

/** Several poolers may lead to one server, and every node of a distributed database takes writes. */
export async function identify(select: Select): Promise<string> {
  const [[provider] = []] = await select(sql`SELECT ${OWN_STORAGE}`);
  if (provider === 'CockroachDB' || provider === 'YugabyteDB') return provider;
  return String(await select(raw('SELECT extract(epoch FROM pg_postmaster_start_time())')));
}
