import { greater } from '../limits.js';

export interface LayoutNames {
  table: string;
  /** Undefined for a table of one row. */
  keyColumn: string | undefined;
  valueColumn: string;
  sizeColumn?: string;
  maxColumn?: string;
}

/** Some systems read a new row in a way of their own, until its stored value has reached `settled`. */
export interface Infancy {
  settled: bigint;
  /** Why a row that holds `stored`, which is below `settled`, must be left alone; undefined if it may jump there. */
  objection(stored: bigint): { reason: string; passing: boolean } | undefined;
}

/**
 * Where a counter is kept, and what its stored number means. Every known system fits one formula:
 * the first ID that nobody owns is `stored * scale + offset`.
 */
export interface Layout extends LayoutNames {
  kind: string;
  /** Whether the table is idframe's, and so may be created. */
  own: boolean;
  scale: bigint;
  offset: bigint;
  /** IDs below this are never issued. */
  lowestId: bigint;
  /** What the owning system stores in a new row. */
  firstStored: bigint;
  infancy?: Infancy;
}

function idAt(layout: Layout, stored: bigint): bigint {
  return stored * layout.scale + layout.offset;
}

function divideUp(dividend: bigint, divisor: bigint): bigint {
  if (divisor === 1n) return dividend;
  return dividend / divisor + (dividend % divisor > 0n ? 1n : 0n);
}

export function nextId(layout: Layout, stored: bigint): bigint {
  return greater(idAt(layout, stored), layout.lowestId);
}

/** The IDs that belong to whoever moved the counter from `before` to `after`. Empty if `last < first`. */
export function rangeWon(layout: Layout, before: bigint, after: bigint): { first: bigint; last: bigint } {
  return { first: nextId(layout, before), last: idAt(layout, after) - 1n };
}

/** The least stored value that leaves no ID below `id` free. */
export function storedFor(layout: Layout, id: bigint): bigint {
  return divideUp(id - layout.offset, layout.scale);
}

/** How far the stored value must move to win `size` IDs. */
export function stepFor(layout: Layout, size: number): bigint {
  return divideUp(BigInt(size), layout.scale);
}

/** The least stored value from which a plain step is safe, and wins all the IDs it pays for. */
export function plainFrom(layout: Layout): bigint {
  return greater(storedFor(layout, layout.lowestId), layout.infancy?.settled);
}

/** Where to move a counter that stands at `stored`, to win `size` IDs but none past `lastId` that can be avoided. */
export function destination(layout: Layout, stored: bigint, size: number, lastId: bigint): bigint {
  const wantedEnd = nextId(layout, stored) + BigInt(size);
  return greater(storedFor(layout, wantedEnd > lastId ? lastId + 1n : wantedEnd), layout.infancy?.settled);
}

/** What to store in a new row, or to raise one to, so that no ID below `id` is free. */
export function storedAtLeast(layout: Layout, id: bigint | undefined): bigint {
  if (id === undefined) return layout.firstStored;
  if (layout.own) return id;
  if (id <= nextId(layout, layout.firstStored)) return layout.firstStored;
  return greater(storedFor(layout, id), layout.infancy?.settled);
}
