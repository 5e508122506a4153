import { ID_RANGE, type IdRange } from '../allocator/key-floor.js';
import { hasCode, invalid, show } from '../errors.js';
import { DEFAULT_MAX_FRAME_SIZE, type IdsLeft, lesser, overlap } from '../limits.js';
import type { KeySpec } from './keys.js';
import { type ColumnPlace, pathOf } from './tables/flavour.js';
import { isSequence } from './tables/reader.js';

type Spec = KeySpec & { place: ColumnPlace };

interface Position extends IdsLeft {
  start: bigint;
  row: 'seen' | 'missing' | 'hidden';
}

/** What the options say of a range, narrowed by its row. */
async function positionOf({ start, last, read }: IdRange): Promise<Position> {
  try {
    const state = await read();
    return { start, next: state?.next ?? start, max: lesser(last, state?.max), row: state ? 'seen' : 'missing' };
  } catch (error) {
    if (hasCode(error, 'UNAUTHORIZED')) return { start, next: start, max: last, row: 'hidden' };
    throw error;
  }
}

/** A new row starts above the keys in its range, and so right where a counter is that has run into that range. */
function wouldStartAt(fresh: Position, other: Position): boolean {
  return fresh.row === 'missing' && other.start <= fresh.start && other.next > fresh.start;
}

/** Refuses two sequences that are sure to meet, and warns of two that can. */
async function checkApart(column: string, one: IdRange, other: IdRange): Promise<void> {
  if (one.last < other.start || other.last < one.start) return;
  const [a, b] = await Promise.all([positionOf(one), positionOf(other)]);
  if (!overlap(a, b)) return;
  const given = `${show(column)} is given two sequences, ${show(one.name)} and ${show(other.name)}`;
  const cure = 'Give all models of one table the same sequence, or give each sequence a start and a max of its own.';
  const runTogether = a.start === b.start && Math.abs(Number(a.next - b.next)) < DEFAULT_MAX_FRAME_SIZE;
  if (a.row !== 'hidden' && b.row !== 'hidden' && (runTogether || wouldStartAt(a, b) || wouldStartAt(b, a)))
    throw invalid(`${given}, whose keys would collide. ${cure}`);
  one.warn(`${given}, whose keys can collide. ${cure}`);
}

/** Runs until it has passed once. */
function once(check: () => Promise<unknown>): () => Promise<unknown> {
  let checking: Promise<unknown> | undefined;
  return () => {
    checking ??= check().catch((error: unknown) => {
      checking = undefined;
      throw error;
    });
    return checking;
  };
}

/**
 * Where models share a table, their sequences' ranges must not overlap. A range may stand in the row alone, so each
 * such spec is given a check for its first draw.
 */
export function guardSharedColumns(specs: Iterable<Spec>): void {
  const columns = new Map<string, { specs: Spec[]; ranges: Map<string, IdRange> }>();
  for (const spec of specs) {
    const { source, place } = spec;
    const range = isSequence(source) && source[ID_RANGE];
    if (!range) continue;
    const column = pathOf(place).join('.');
    const shared = columns.get(column) ?? { specs: [] as Spec[], ranges: new Map<string, IdRange>() };
    columns.set(column, shared);
    shared.specs.push(spec);
    shared.ranges.set(range.name, range);
  }
  for (const [column, shared] of columns) {
    const ranges = [...shared.ranges.values()];
    if (ranges.length < 2) continue;
    const pairs = ranges.flatMap((one, at) => ranges.slice(at + 1).map((other) => [one, other] as const));
    const check = once(() => Promise.all(pairs.map(([one, other]) => checkApart(column, one, other))));
    for (const spec of shared.specs) {
      spec.check = check;
      const own = shared.ranges.get((spec.source as { name?: string }).name ?? '') as IdRange;
      for (const { start } of ranges)
        if (start > own.start) spec.place.lastKey = lesser(start - 1n, spec.place.lastKey);
    }
  }
}
