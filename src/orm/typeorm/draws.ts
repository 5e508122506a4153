import type { ObjectLiteral } from 'typeorm';
import { sideTable } from '../internals/side-table.js';
import { type KeySpec, lacksKey } from '../keys.js';

// TypeORM leaves a row's key on the caller's object, which may go into another insert, later or at the same time.
// A key that was drawn here is then not the caller's to give.

/** The latest key that was drawn for an object. */
export interface Draw {
  spec: KeySpec;
  /** As the property holds it. */
  id: unknown;
  /** Its insert has not ended yet. */
  isPending: boolean;
  /** That insert would update or skip a row that has the key. */
  mayHitRows: boolean;
}

const draws = sideTable<Draw>();

export function beginDraw(row: ObjectLiteral, spec: KeySpec, mayHitRows = false): Draw {
  const draw = { spec, id: undefined, isPending: true, mayHitRows };
  draws.set(row, draw);
  return draw;
}

export function showDraw(row: ObjectLiteral, draw: Draw): void {
  row[draw.spec.key] = draw.id;
  draws.set(row, draw);
}

/** Undefined if the object has no key, or one of the caller's. */
export function drawOn(row: ObjectLiteral, { key }: KeySpec): Draw | undefined {
  const draw = draws.get(row);
  return draw?.spec.key === key && (draw.isPending || draw.id === row[key]) ? draw : undefined;
}

/** Another sequence's key means nothing in this table, and one that is on its way into it is taken. */
export function needsKey(row: ObjectLiteral, spec: KeySpec, draw: Draw | undefined): boolean {
  if (lacksKey(row, spec)) return true;
  if (!draw) return false;
  return draw.spec.source !== spec.source || (draw.isPending && draw.spec.place?.table === spec.place?.table);
}
