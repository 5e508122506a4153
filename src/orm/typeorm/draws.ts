import type { ObjectLiteral } from 'typeorm';
import { sideTable } from '../internals/side-table.js';
import type { KeySpec } from '../keys.js';

// TypeORM leaves a row's key on the caller's object, which may go into another insert, later or at the same time.
// A key that was drawn here must not make that one fail or hit a row.

/** The latest key that was drawn for an object. */
export interface Draw {
  spec: KeySpec;
  /** As the property holds it. */
  id: unknown;
  /** Its insert has not ended yet. */
  isPending: boolean;
  /** That insert would update or skip a row that has the key. */
  mayHitRows: boolean;
  /** The other tables that the object has taken this key to. */
  alsoIn?: string[];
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

/** A key that is on its way into this table is taken. */
export function isTaken(spec: KeySpec, draw: Draw | undefined): boolean {
  return draw?.isPending === true && draw.spec.place?.table === spec.place?.table;
}

/** Whether the object brings a key that was drawn for another table, where a row of this one may have it too. */
export function isForeign({ place }: KeySpec, draw: Draw | undefined): draw is Draw {
  return draw !== undefined && draw.spec.place?.table !== place?.table && !draw.alsoIn?.includes(place?.table ?? '');
}
