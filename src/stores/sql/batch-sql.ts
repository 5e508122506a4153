import type { BatchRow, Moved, Row } from './dialect.js';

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
