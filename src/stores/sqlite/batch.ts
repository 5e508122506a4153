import { asJson, firstCells, pairUp } from '../sql/batch-sql.js';
import type { BatchRow, BatchSql } from '../sql/dialect.js';
import { raw, type Sql, sql } from '../sql/fragment.js';

function asked(members: readonly BatchRow[]): Sql {
  const cell = (index: number, name: string): string => `json_extract(value, '$[${index}]') AS ${name}`;
  return sql`(SELECT ${raw(['name', 'x', 'y', 'z'].map((name, index) => cell(index, name)).join(', '))} FROM json_each(${asJson(members)})) a`;
}

/** A writer has the whole file, so no row is ever passed over. */
export const batch: BatchSql = {
  move: (table, members, target) => [
    sql`SELECT t.name, t.next_value FROM ${asked(members)} CROSS JOIN ${raw(table)} t ON t.name = a.name`,
    sql`UPDATE ${raw(table)} AS t SET next_value = ${raw(target.replaceAll('LEAST', 'MIN').replaceAll('GREATEST', 'MAX'))}
      FROM ${asked(members)} WHERE t.name = a.name RETURNING name, next_value, frame_size, max_value`,
  ],

  readMoves(results, members) {
    const [before = [], after = []] = results.slice(-2);
    const existing = firstCells(before);
    return pairUp(members, before, after, (name) => existing.has(name));
  },

  insert: (table, members) => [
    sql`INSERT INTO ${raw(table)} (name, next_value, frame_size, max_value)
      SELECT name, x, y, NULLIF(z, -1) FROM ${asked(members)}
      WHERE NOT EXISTS (SELECT 1 FROM ${raw(table)} t WHERE t.name = a.name) ON CONFLICT DO NOTHING RETURNING name`,
  ],

  insertSkipsExisting: true,

  readInserted: ([rows]) => firstCells(rows),
};
