import { overlap } from '../../limits.js';
import type { CounterRow, Schema, Search } from './schemas.js';

/** A new row goes where `createAllocator` would put it, unless `searchPath` leads elsewhere: then it goes beside its table. */
export function schemaForNewRow({ first, usual, ofTable, path, isShared }: Search): Schema | undefined {
  if (isShared) return usual;
  const choices = first === usual ? [first, ofTable, path[0]] : [ofTable, first];
  return choices.find((schema) => schema?.mayCreate) ?? first;
}

/** What is asked of a sequence's tables only where another schema has a row. */
export interface Tables {
  /** 0 where they are empty, and undefined where they cannot be read. */
  largestKey(): Promise<bigint | undefined>;
  /** They have never had a row, and this allocator makes the counters that are missing. */
  mayStartAfresh(): Promise<boolean>;
}

/** The rows that feed the sequence's table. */
export async function feedingRows(search: Search, tables: Tables): Promise<CounterRow[]> {
  const { ownRows, otherRows, first, usual, ofTable, isShared } = search;
  // A row with a max is one region's, and has nothing to do with a row outside its range.
  const bounded = ownRows.find(({ max }) => max !== undefined);
  if (bounded) {
    const main = ownRows.find(({ schema }) => schema === first) ?? bounded;
    return [main, ...ownRows.filter((row) => row !== main && overlap(row, main))];
  }
  // Every path finds the row beside the table, so with that one no other instance's is needed.
  if (otherRows.length === 0 || ownRows[0]?.schema === ofTable) return ownRows;

  // Version 0.1 listed nothing, so its rows are known only by being ahead of the keys.
  const largest = await tables.largestKey();
  const isNewTenant = largest === 0n && !isShared && ofTable?.mayCreate && (await tables.mayStartAfresh());
  const feeds = ({ schema, next, max }: CounterRow): boolean =>
    max === undefined && next > (largest ?? 0n) && !(isNewTenant && schema === usual);
  return [...ownRows, ...otherRows.filter(feeds)];
}
