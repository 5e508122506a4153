import { asJson, firstCells, pairUp } from '../sql/batch-sql.js';
import type { BatchRow, BatchSql } from '../sql/dialect.js';
import { join, raw, type Sql, sql } from '../sql/fragment.js';

const ASKED = `JSON_TABLE(@idframe_asked, '$[*]' COLUMNS (place FOR ORDINALITY,
  name VARCHAR(200) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin PATH '$[0]',
  x BIGINT PATH '$[1]', y BIGINT PATH '$[2]', z BIGINT PATH '$[3]')) a`;

/** MySQL refuses to lock the JSON table, and MariaDB, which skips the comment, has no OF. */
const LOCK_FREE_ROWS = 'FOR UPDATE /*!80001 OF t */ SKIP LOCKED';

function ask(members: readonly BatchRow[]): Sql {
  return sql`SET @idframe_asked = ${asJson(members)}, SESSION group_concat_max_len = 65536`;
}

/** Row by row through the key: a scan would lock every row of the table. */
function rowsIn(table: string): string {
  return `${ASKED} STRAIGHT_JOIN ${table} t FORCE INDEX (PRIMARY) ON t.name = a.name`;
}

export const batch: BatchSql = {
  /** The list of the rows that were free stays on the server, so that no lock is held across a round trip. */
  move(table, members, target) {
    const isHeld = 'FIND_IN_SET(a.place, @idframe_held)';
    const held = `${rowsIn(table)} WHERE ${isHeld}`;
    return [
      ask(members),
      raw(`SELECT COALESCE(GROUP_CONCAT(a.place), '') INTO @idframe_held FROM ${rowsIn(table)} ${LOCK_FREE_ROWS}`),
      raw(`SELECT a.name, CAST(t.next_value AS CHAR) FROM ${held} ${LOCK_FREE_ROWS}`),
      raw(`UPDATE ${rowsIn(table)} SET t.next_value = ${target} WHERE ${isHeld}`),
      raw(
        `SELECT a.name, CAST(t.next_value AS CHAR), t.frame_size, CAST(t.max_value AS CHAR) FROM ${held} ${LOCK_FREE_ROWS}`,
      ),
      raw(`SELECT a.name FROM ${rowsIn(table)} WHERE NOT ${isHeld}`),
    ];
  },

  readMoves([before = [], after = [], others], members) {
    const existing = firstCells(others);
    return pairUp(members, before, after, (name) => existing.has(name));
  },

  /** A transaction sees its snapshot and its own rows, so what the second look adds is ours. */
  insert(table, members) {
    const look = raw(`SELECT a.name FROM ${rowsIn(table)}`);
    const rows = members.map(([name, x, y, z]) => sql`(${name}, ${x}, ${y}, ${z < 0n ? raw('NULL') : z})`);
    return [
      ask(members),
      look,
      sql`INSERT INTO ${raw(table)} (name, next_value, frame_size, max_value) VALUES ${join(rows)}
        ON DUPLICATE KEY UPDATE next_value = next_value`,
      look,
    ];
  },

  insertSkipsExisting: false,

  readInserted([before, after = []]) {
    const old = firstCells(before);
    return firstCells(after.filter(([name]) => !old.has(name)));
  },
};
