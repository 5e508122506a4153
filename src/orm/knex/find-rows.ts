import type { Schema, Schemas } from './schemas.js';

/** A row that has run further than this, while a table is still empty, is some other table's. */
const JUST_STARTED = 1000n;

export interface CounterRow {
  schema: Schema;
  next: bigint;
  hasMax: boolean;
}

/** One sequence of one Knex instance. */
export interface Search extends Schemas {
  /** The first schema of `searchPath`, or else the usual one. */
  first: Schema | undefined;
  /** How many tables the sequence fills. */
  tables: number;
  start: bigint;
  rowsIn(schemas: Schema[]): Promise<CounterRow[]>;
  /** 0 where the tables are empty, and undefined where they cannot be read. */
  largestKey(): Promise<bigint | undefined>;
}

/** A new row goes where `createAllocator` would put it, unless `searchPath` leads elsewhere: then it goes beside its table. */
export function schemaForNewRow({ first, usual, ofTable, path }: Search): Schema | undefined {
  const choices = first === usual ? [first, ofTable, path[0]] : [ofTable, first];
  return choices.find((schema) => schema?.mayCreate) ?? first;
}

/**
 * The schemas whose row feeds the sequence's table. The first schema's and the table's own always do. Another
 * instance's does if its schema has no such table, and it is ahead of the keys.
 */
export async function schemasWithRow(search: Search): Promise<Schema[]> {
  const { all, first, usual, ofTable, path, start } = search;
  const own = [...new Set([ofTable, first, ofTable ? undefined : path[0]])].flatMap((schema) => schema ?? []);
  const others = ofTable ? all.filter((schema) => !own.includes(schema) && schema.tables.length < search.tables) : [];
  const rows = await search.rowsIn([...own, ...others].filter(({ hasCounters }) => hasCounters));
  const ownRows = own.flatMap((schema) => rows.filter((row) => row.schema === schema));
  // A row with a max is one region's, and no other's to share or to raise.
  const bounded = ownRows.find(({ hasMax }) => hasMax);
  if (bounded) return [(ownRows.find(({ schema }) => schema === first) ?? bounded).schema];

  // Every path finds the row beside the table, so with that one no other instance's is needed.
  const isSettled = ownRows[0]?.schema === ofTable;
  const otherRows = isSettled ? [] : rows.filter(({ schema, hasMax }) => others.includes(schema) && !hasMax);
  const largest = otherRows.length > 0 ? await search.largestKey() : undefined;
  const feeds = ({ schema, next }: CounterRow): boolean =>
    largest === 0n && schema === usual ? next >= start && next <= start + JUST_STARTED : next > (largest ?? 0n);
  return [...ownRows, ...otherRows.filter(feeds)].map(({ schema }) => schema);
}
