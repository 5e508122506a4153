import { IdframeError } from '../../errors.js';
import { type Sql, sql } from '../sql/fragment.js';

/**
 * Selects a row if a transaction has truncated the table, and now waits for its client. `table` is quoted.
 * Of all that lock a table in these two modes, only TRUNCATE makes no new relation.
 */
export function truncationQuery(table: string): Sql {
  return sql`SELECT 1 AS truncated FROM pg_locks l LEFT JOIN pg_stat_activity a USING (pid)
    WHERE l.granted AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND COALESCE(a.state, 'idle') LIKE 'idle%' GROUP BY l.pid
    HAVING count(*) FILTER (WHERE l.relation = to_regclass(${table}) AND l.mode IN ('AccessExclusiveLock', 'ShareLock')) = 2
      AND bool_and(l.relation IS NULL OR l.relation IN (SELECT oid FROM pg_class))`;
}

export function truncated(): IdframeError {
  const message = 'An open transaction has truncated the table, and nobody else can read it until that ends.';
  return Object.assign(new IdframeError('UNAVAILABLE', message), { isTruncated: true });
}
