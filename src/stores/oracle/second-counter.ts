import type { SecondCounterFinder } from '../sql/dialect.js';
import { sql } from '../sql/fragment.js';
import { ownerOf } from './health.js';

export const secondCounter: SecondCounterFinder = {
  async declared(select, { table, column, alter, quoted }) {
    const [[identity, fallback] = []] = await select(sql`
      SELECT identity_column, data_default FROM all_tab_columns
      WHERE owner = ${ownerOf(table.schema)}
        AND table_name = ${table.name} AND column_name = ${column}`);
    if (identity === 'YES') return { kind: 'an identity', cure: `Run: ${alter} MODIFY ${quoted} DROP IDENTITY` };
    if (!/nextval/i.test(fallback ?? '')) return undefined;
    return { kind: 'a sequence as its default', cure: `Run: ${alter} MODIFY ${quoted} DEFAULT NULL` };
  },

  triggers: ({ table, column }) => sql`
    SELECT t.trigger_name FROM all_triggers t
    JOIN all_trigger_cols c ON c.trigger_owner = t.owner AND c.trigger_name = t.trigger_name
    WHERE t.table_owner = ${ownerOf(table.schema)} AND t.table_name = ${table.name} AND c.column_name = ${column}
      AND t.status = 'ENABLED' AND t.triggering_event LIKE '%INSERT%' AND c.column_usage LIKE 'NEW%OUT%'`,
};
