import type { Row } from './dialect.js';
import type { Sql } from './fragment.js';

/** One member: its name, and three numbers whose meaning the statement gives. */
export type BatchRow = readonly [name: string, x: bigint, y: bigint, z: bigint];

/**
 * The counter's new value, as SQL over the row `t` and the member `a`.
 * `LEAST` and `GREATEST` are given no NULL, on which the databases disagree.
 */
export type Target = string;

/** The counter before and after, the frame size and the max; or why the row was left alone. */
export type Moved = Row | 'missing' | 'locked';

/** A dialect's statements for many rows of idframe's own table. Each script is one transaction, in one round trip. */
export interface BatchSql {
  /** Never waits for a row, and so can be part of no deadlock. */
  move(table: string, members: readonly BatchRow[], target: Target): Sql[];
  /** `results` are the rows of each statement that gave any kind of result set, in order. */
  readMoves(results: Row[][], members: readonly BatchRow[]): Moved[];
  /** The members come sorted, which keeps two such scripts from deadlocking. x, y and z fill the columns; a z of -1 is NULL. */
  insert(table: string, members: readonly BatchRow[]): Sql[];
  /** The names of the rows that the script made. */
  readInserted(results: Row[][]): Set<string | null | undefined>;
}

/** JSON with exact integers, which `JSON.stringify` cannot write. */
export function asJson(members: readonly BatchRow[]): string {
  return `[${members.map(([name, x, y, z]) => `[${JSON.stringify(name)},${x},${y},${z}]`).join(',')}]`;
}

export function firstCells(rows: Row[] | undefined): Set<string | null | undefined> {
  return new Set(rows?.map(([cell]) => cell));
}

/** For scripts that read the members' rows before and after the change, each row led by its name. */
export function pairUp(
  members: readonly BatchRow[],
  before: Row[],
  after: Row[],
  exists: (name: string) => boolean,
): Moved[] {
  const old = new Map(before.map(([name, value]) => [name, value ?? null]));
  const now = new Map(after.map(([name, ...cells]) => [name, cells]));
  return members.map(([name]) => {
    const [value, cells] = [old.get(name), now.get(name)];
    if (value !== undefined && cells) return [value, ...cells];
    return exists(name) ? 'locked' : 'missing';
  });
}
