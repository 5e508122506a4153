import { firstCells } from '../sql/batch-sql.js';
import type { BatchRow, BatchSql, Moved } from '../sql/dialect.js';
import { raw, type Sql, sql } from '../sql/fragment.js';

function unnest(members: readonly BatchRow[]): Sql {
  const names = `{${members.map(([name]) => `"${/["\\]/.test(name) ? name.replace(/["\\]/g, '\\$&') : name}"`).join(',')}}`;
  // Most often all members ask alike. Their number is then spelt out once.
  const numbers = (column: 1 | 2 | 3): Sql => {
    const first = members[0]?.[column] ?? 0n;
    return members.every((member) => member[column] === first)
      ? sql`array_fill(${first}::bigint, ARRAY[${BigInt(members.length)}::int])`
      : sql`${`{${members.map((member) => member[column]).join(',')}}`}::bigint[]`;
  };
  return sql`unnest(${names}::text[], ${numbers(1)}, ${numbers(2)}, ${numbers(3)})
    WITH ORDINALITY AS a(name, x, y, z, place)`;
}

export const batch: BatchSql = {
  /** `held` has each row as it is under our lock, which may be newer than the statement's snapshot. */
  move: (table, members, target) => [
    sql`WITH held AS MATERIALIZED (
        SELECT a.place, a.name, t.next_value AS before, ${raw(target)} AS target FROM ${unnest(members)}
        LEFT JOIN LATERAL (SELECT next_value, frame_size, max_value FROM ${raw(table)} WHERE name = a.name FOR UPDATE SKIP LOCKED) t ON true),
      moved AS (
        UPDATE ${raw(table)} t SET next_value = t.next_value + (h.target - h.before) FROM held h WHERE t.name = h.name AND h.before IS NOT NULL
        RETURNING h.place, h.before, t.next_value, t.frame_size, t.max_value)
      SELECT * FROM moved UNION ALL SELECT place, NULL, NULL, NULL, NULL FROM held h
        WHERE before IS NULL AND (SELECT 1 FROM ${raw(table)} WHERE name = h.name) IS NULL`,
  ],

  readMoves(results, members) {
    const moves = new Array<Moved>(members.length).fill('locked');
    const seen = new Set<number>();
    for (const row of results.at(-1) ?? []) {
      const index = Number(row[0]) - 1;
      // A name with two rows, in a table that has lost its key, is for the single path to refuse.
      if (seen.has(index)) moves[index] = [];
      else moves[index] = row[1] === null ? 'missing' : row.slice(1);
      seen.add(index);
    }
    return moves;
  },

  /** A conflict waits for whoever has changed the row, so rows that exist are left out first. */
  insert: (table, members) => [
    sql`INSERT INTO ${raw(table)} (name, next_value, frame_size, max_value)
      SELECT name, x, y, NULLIF(z, -1) FROM ${unnest(members)}
      WHERE (SELECT 1 FROM ${raw(table)} t WHERE t.name = a.name) IS NULL ORDER BY place
      ON CONFLICT (name) DO NOTHING RETURNING name`,
  ],

  insertSkipsExisting: true,

  readInserted: (results) => firstCells(results.at(-1)),
};
