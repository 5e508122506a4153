import type { Context } from '../allocator/context.js';
import { OpenSequences } from '../allocator/open-sequences.js';
import { type ErrorListener, invalid } from '../errors.js';
import type { Clock } from '../scheduling/clock.js';
import { Counters } from '../scheduling/counters.js';
import type { Deadline } from '../scheduling/deadline.js';
import type { FrameStore } from '../stores/frame-store.js';
import { isInMemory } from '../stores/memory.js';
import { isOnSql } from '../stores/sql/place.js';
import type { Witness } from '../witness/witness.js';
import { SeriesDatabase } from './database.js';
import { memoryDefinitions, sqlDefinitions } from './definition-stores.js';
import type { OwnDefinitionStore } from './stored.js';

/** What all series of one allocator share. */
export interface SeriesContext {
  clock: Clock;
  /** The sequences in the series' table of counters. */
  sequences: OpenSequences;
  /** The stored definitions, as steps of one call. */
  definitions(deadline: Deadline): OwnDefinitionStore;
  /** Undefined over `memoryStore()`. */
  sql: SeriesDatabase | undefined;
  /** Whether first use may store a definition. Counters are always made. */
  create: boolean;
  onError: ErrorListener | undefined;
}

/** Allocators that share a `memoryStore()` share its definitions too. */
const inMemory = new WeakMap<FrameStore, OwnDefinitionStore>();

/** Throws if the store can hold no series. */
export function seriesContext(context: Context, witness: Witness | undefined): SeriesContext {
  const { clock, create, onError } = context;
  const { store, dispatcher } = context.counters;
  const on = (table: FrameStore): Omit<SeriesContext, 'definitions' | 'sql'> => {
    const [counters, marks] = [new Counters(table, dispatcher), witness?.marksFor('series')];
    // A number that is fetched ahead becomes a gap when the process stops, and people notice those.
    const sequences = new OpenSequences({ ...context, counters, marks, create: true, prefetch: false });
    return { clock, sequences, create, onError };
  };
  if (isOnSql(store)) {
    const sql = new SeriesDatabase(store.place, dispatcher);
    return {
      ...on(store.sibling(sql.tables.counters.quoted)),
      sql,
      definitions: (deadline) => sqlDefinitions(sql, deadline),
    };
  }
  const table = isInMemory(store) && store.sibling?.('series');
  if (!table) {
    throw invalid(
      'A series needs a SQL database, or memoryStore(). Give the URL of the database itself; the service has routes of its own under /v1/series.',
    );
  }
  const definitions = inMemory.get(table) ?? memoryDefinitions();
  inMemory.set(table, definitions);
  return { ...on(table), sql: undefined, definitions: () => definitions };
}
