import { LAST_BIGINT_ID } from '../../limits.js';
import type { SequenceDefinition } from '../../stores/frame-store.js';
import type { CounterRow, Schema, Schemas } from './schemas.js';

/** A row that has run further than this, while a table has never had a key, is some other table's. */
const JUST_STARTED = 1000n;

/** One sequence of one Knex instance. */
export interface Search extends Schemas {
  /** The sequence's rows in the schemas that could feed its table. */
  rows: CounterRow[];
  /** 0 where the tables are empty, and undefined where they cannot be read. */
  largestKey(): Promise<bigint | undefined>;
  areTablesNew(): Promise<boolean>;
}

function overlap(a: Omit<CounterRow, 'schema'>, b: Omit<CounterRow, 'schema'>): boolean {
  return a.next <= (b.max ?? LAST_BIGINT_ID) && b.next <= (a.max ?? LAST_BIGINT_ID);
}

/** A new row goes where `createAllocator` would put it, unless `searchPath` leads elsewhere: then it goes beside its table. */
export function schemaForNewRow({ first, usual, ofTable, path }: Schemas): Schema | undefined {
  const choices = first === usual ? [first, ofTable, path[0]] : [ofTable, first];
  return choices.find((schema) => schema?.mayCreate) ?? first;
}

/**
 * The rows that feed the sequence's table. Those in the instance's own schemas always do, and another's does if it is
 * ahead of the keys. `wanted` is the row that would be made if there were none.
 */
export async function feedingRows(search: Search, wanted?: SequenceDefinition): Promise<CounterRow[]> {
  const { rows, own, first, usual, ofTable } = search;
  const ownRows = own.flatMap((schema) => rows.filter((row) => row.schema === schema));
  // A row with a max is one region's, and has nothing to do with a row outside its range.
  const bounded = ownRows.find(({ max }) => max !== undefined);
  if (bounded) {
    const main = ownRows.find(({ schema }) => schema === first) ?? bounded;
    return [main, ...ownRows.filter((row) => row !== main && overlap(row, main))];
  }
  // Every path finds the row beside the table, so with that one no other instance's is needed.
  if (ownRows.length === rows.length || ownRows[0]?.schema === ofTable) return ownRows;

  const largest = await search.largestKey();
  const isNewTable = largest === 0n && (await search.areTablesNew());
  const start = wanted?.start ?? 1n;
  function feeds({ schema, next, max }: CounterRow): boolean {
    if (schema === usual && isNewTable && (next < start || next > start + JUST_STARTED)) return false;
    // An instance with no searchPath draws on this one. A second row in its range would repeat its IDs.
    if (schema === usual && wanted) return overlap({ next, max }, { next: start, max: wanted.max });
    return max === undefined && next > (largest ?? 0n);
  }
  return [...ownRows, ...rows.filter((row) => !ownRows.includes(row) && feeds(row))];
}
