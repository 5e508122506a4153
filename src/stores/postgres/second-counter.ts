import type { SecondCounterFinder } from '../sql/dialect.js';
import { sql } from '../sql/fragment.js';
import { setsColumn } from '../sql/second-counter.js';

export const secondCounter: SecondCounterFinder = {
  async declared(select, { table, column, alter, quoted }) {
    const [[identity, fallback] = []] = await select(sql`
      SELECT a.attidentity::text, pg_get_expr(d.adbin, d.adrelid)
      FROM pg_attribute a LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
      WHERE a.attrelid = to_regclass(${table.quoted}) AND a.attname = ${column}`);
    if (identity) return { kind: 'an identity', cure: `Run: ${alter} ALTER COLUMN ${quoted} DROP IDENTITY` };
    if (!fallback?.includes('nextval(')) return undefined;
    return { kind: 'SERIAL, or a sequence as its default', cure: `Run: ${alter} ALTER COLUMN ${quoted} DROP DEFAULT` };
  },

  triggers: ({ table, column }) => sql`
    SELECT t.tgname FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
    WHERE t.tgrelid = to_regclass(${table.quoted}) AND t.tgenabled <> 'D' AND t.tgtype & 7 = 7
      AND p.prosrc ~* 'nextval' AND p.prosrc ~* ${setsColumn(column)}`,
};
