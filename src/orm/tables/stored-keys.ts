import { messageOf } from '../../errors.js';
import type { IdSource } from '../keys.js';
import { besideTransaction, throughPool } from './beside-transaction.js';
import {
  asText,
  type ColumnPlace,
  cellsOf,
  DENIED,
  type Flavour,
  literal,
  quote,
  quoteTable,
  type RunSql,
} from './flavour.js';

export interface KeyQuery {
  flavour: Flavour;
  place: ColumnPlace;
  /** On the connection of the insert. */
  run: RunSql;
  keys: readonly unknown[];
  /** The keys' sequence. Set only if the insert is in a transaction. */
  inTransaction?: IdSource | undefined;
  /** All keys are the caller's. They are then taken on trust, sooner than fix a snapshot. */
  areGiven?: boolean | undefined;
}

/** Which of the keys have a row. Undefined if they cannot be read. */
export type StoredKeys = Set<string | undefined> | undefined;

const KEYS_PER_QUERY = 1000;

export function chunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

/** Bytes and SQL have no literal that all databases read. */
export function canLookUp(key: unknown): boolean {
  return typeof key !== 'object' && typeof key !== 'function';
}

/** The insert must wait for other writers, and see their work, as it would without this question. */
export async function keysBeforeWrite(query: KeyQuery, pooled: RunSql | undefined): Promise<StoredKeys> {
  const { flavour, place, run, inTransaction } = query;
  if (inTransaction && flavour === 'mysql')
    return (await readBeside(query)) ?? (pooled && throughPool(pooled, () => read({ ...query, run: pooled })));
  if (flavour === 'sqlite') {
    // A transaction that has read does not wait for the write lock, so this takes it first.
    const key = quote(flavour, place.column);
    await run(`UPDATE ${quoteTable(flavour, place)} SET ${key} = ${key} WHERE 0 RETURNING 1`).then(
      undefined,
      (error: unknown) => {
        if (/database is locked|SQLITE_BUSY/.test(messageOf(error))) throw error;
      },
    );
  }
  return read(query);
}

export async function keysAfterWrite(query: KeyQuery): Promise<StoredKeys> {
  const isSpared = query.flavour === 'mysql' && query.inTransaction && query.areGiven;
  return (await readBeside(query)) ?? (isSpared ? undefined : read(query));
}

async function readBeside(query: KeyQuery): Promise<StoredKeys> {
  const { flavour, place, run, inTransaction } = query;
  if (flavour !== 'mysql' || !inTransaction) return undefined;
  return besideTransaction(inTransaction, run, (other, database) =>
    read({ ...query, run: other, place: { ...place, schema: place.schema ?? database } }),
  );
}

async function read({ flavour, place, run, keys }: KeyQuery): Promise<StoredKeys> {
  const [table, key] = [quoteTable(flavour, place), quote(flavour, place.column)];
  // On PostgreSQL it is asked first, since a refusal would end the transaction.
  if (flavour === 'postgres') {
    const names = [table, place.column].map((name) => literal(flavour, name)).join(', ');
    if ((await run(`SELECT 1 AS may WHERE has_column_privilege(${names}, 'SELECT')`)).length === 0) return undefined;
  }
  const stored = new Set<string | undefined>();
  try {
    for (const some of chunks(keys.filter(canLookUp), KEYS_PER_QUERY)) {
      const list = some.map((value) => literal(flavour, String(value))).join(', ');
      const query = `SELECT ${asText(flavour, key)} AS found_key FROM ${table} WHERE ${key} IN (${list})`;
      for (const [found] of await cellsOf(run, query)) stored.add(found);
    }
  } catch (error) {
    if (!DENIED.test(messageOf(error))) throw error;
    return undefined;
  }
  return stored;
}
