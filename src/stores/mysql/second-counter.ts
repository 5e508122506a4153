import type { SecondCounterFinder } from '../sql/dialect.js';
import { raw, sql } from '../sql/fragment.js';
import { setsColumn } from '../sql/second-counter.js';

export const secondCounter: SecondCounterFinder = {
  async declared(select, { table, column, alter, quoted }) {
    const [[extra, fallback, type, comment] = []] = await select(sql`
      SELECT extra, column_default, column_type, QUOTE(column_comment) FROM information_schema.columns
      WHERE table_schema = ${table.schema ?? raw('DATABASE()')} AND table_name = ${table.name} AND column_name = ${column}`);
    if (/^nextval\(/i.test(fallback ?? '')) {
      return { kind: 'a sequence as its default', cure: `Run: ${alter} ALTER COLUMN ${quoted} DROP DEFAULT` };
    }
    if (!/auto_increment/i.test(extra ?? '')) return undefined;
    // MODIFY forgets what it does not repeat, and is refused on a column that a foreign key points at.
    const definition = `${quoted} ${type} NOT NULL${comment === "''" ? '' : ` COMMENT ${comment}`}`;
    return {
      kind: 'AUTO_INCREMENT',
      cure: `Run: SET foreign_key_checks = 0; ${alter} MODIFY ${definition}; SET foreign_key_checks = 1`,
    };
  },

  triggers: ({ table, column }) => sql`
    SELECT trigger_name FROM information_schema.triggers
    WHERE event_object_schema = ${table.schema ?? raw('DATABASE()')} AND event_object_table = ${table.name}
      AND action_timing = 'BEFORE' AND event_manipulation = 'INSERT'
      AND LOWER(action_statement) REGEXP 'nextval|next value for' AND LOWER(action_statement) REGEXP ${setsColumn(column)}`,
};
