import { IdframeError } from '../../errors.js';
import { type Sql, sql } from '../sql/fragment.js';

export const RELOAD_IDLE_SECONDS = 5;

/**
 * Selects a row if a transaction has truncated the table, and now waits for its client. `table` is quoted. TRUNCATE
 * locks in these two modes, changes the catalog's rows of the table and of all its indexes, and makes no new relation.
 * One that has also written rows is most likely a reload, and counts only once it has been idle for long.
 */
export function truncationQuery(table: string): Sql {
  return sql`SELECT 1 AS truncated FROM pg_locks l LEFT JOIN pg_stat_activity a USING (pid), to_regclass(${table}) t
    WHERE l.granted AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND COALESCE(a.state, 'idle') LIKE 'idle%' AND NOT EXISTS (SELECT 1 FROM pg_class c WHERE c.xmax::text = '0'
        AND (c.oid = t OR c.oid IN (SELECT indexrelid FROM pg_index WHERE indrelid = t)))
    GROUP BY l.pid HAVING count(*) FILTER (WHERE l.relation = t AND l.mode IN ('AccessExclusiveLock', 'ShareLock')) = 2
      AND bool_and(l.relation IS NULL OR l.relation IN (SELECT oid FROM pg_class))
      AND bool_and((l.relation, l.mode) IS DISTINCT FROM (t::oid, 'RowExclusiveLock') OR COALESCE(a.state_change < now() - ${`${RELOAD_IDLE_SECONDS}s`}::interval, false))`;
}

export function truncated(): IdframeError {
  const message = 'An open transaction has truncated the table, and nobody else can read it until that ends.';
  return Object.assign(new IdframeError('UNAVAILABLE', message), { isTruncated: true });
}
