import type { SecondCounterFinder } from '../sql/dialect.js';
import { sql } from '../sql/fragment.js';

export const secondCounter: SecondCounterFinder = {
  async declared(select, { table, column, alter, quote }) {
    const [[identity, constraint, fallback] = []] = await select(sql`
      SELECT CAST(c.is_identity AS INT), d.name, d.definition
      FROM sys.columns c LEFT JOIN sys.default_constraints d ON d.object_id = c.default_object_id
      WHERE c.object_id = OBJECT_ID(${table.quoted}) AND c.name = ${column}`);
    if (identity === '1') {
      return {
        kind: 'IDENTITY',
        cure: 'No ALTER removes it. Make a like table without IDENTITY, and move the rows there with ALTER TABLE ... SWITCH.',
      };
    }
    if (!constraint || !/NEXT VALUE FOR/i.test(fallback ?? '')) return undefined;
    return { kind: 'a sequence as its default', cure: `Run: ${alter} DROP CONSTRAINT ${quote(constraint)}` };
  },
};
