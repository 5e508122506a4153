import type { FrameStore } from '../frame-store.js';
import type { Database } from './database.js';
import type { QualifiedName } from './dialect.js';

/** Where a store's table is, for statements on the tables beside it. */
export interface SqlPlace {
  database: Database;
  table: QualifiedName;
  /** Of the application's tables. */
  defaultSchema: string | undefined;
}

/** A store over a SQL database. */
export interface OnSql extends FrameStore {
  readonly place: SqlPlace;
  sibling(table: string): FrameStore;
}

export function isOnSql(store: FrameStore): store is OnSql {
  return store.place?.database !== undefined && store.sibling !== undefined;
}
