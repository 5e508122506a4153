import type { SecondCounterFinder } from '../sql/dialect.js';
import { sql } from '../sql/fragment.js';

export const secondCounter: SecondCounterFinder = {
  async declared(select, { table, column, quoted }) {
    // A primary key with no index of its own is the rowid.
    const rows = await select(sql`
      SELECT 1 FROM pragma_table_info(${table.name}) WHERE name = ${column} AND pk = 1
        AND NOT EXISTS (SELECT 1 FROM pragma_index_list(${table.name}) WHERE origin = 'pk')`);
    if (rows.length === 0) return undefined;
    return {
      kind: 'INTEGER PRIMARY KEY, which numbers itself',
      cure: `No ALTER removes it. Copy the rows into a new table that has ${quoted} BIGINT PRIMARY KEY NOT NULL.`,
    };
  },
};
