import type { Allocator } from '../allocator/allocator.js';
import type { Attempts } from '../allocator/attempts.js';
import type { ErrorListener } from '../errors.js';
import type { Database } from '../stores/sql/database.js';
import type { OwnShelf } from './stored.js';
import type { SeriesTables } from './tables.js';

export interface SeriesDatabase {
  database: Database;
  tables: SeriesTables;
  /** Of the application's tables. */
  defaultSchema: string | undefined;
  attempts: Attempts;
}

/** What all series of one allocator share. */
export interface Home {
  /** An allocator over the table of counters. */
  counters: Allocator;
  shelf: OwnShelf;
  /** Undefined over `memoryStore()`. */
  sql: SeriesDatabase | undefined;
  attempts: Attempts;
  /** Whether first use may store a definition. Counters are always made. */
  create: boolean;
  onError: ErrorListener | undefined;
}
