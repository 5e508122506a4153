import type { FrameStore } from '../frame-store.js';
import type { Database } from './database.js';
import type { QualifiedName } from './dialect.js';

/** Where a store's table is, for statements on the tables beside it. */
export interface SqlPlace {
  database: Database;
  table: QualifiedName;
  /** Where the application's tables are looked for. Undefined stands for the connection's own. */
  schemas: (string | undefined)[];
}

/** A store over a SQL database. */
export interface OnSql extends FrameStore {
  readonly place: SqlPlace;
  sibling(table: string): FrameStore;
}

export function isOnSql(store: FrameStore): store is OnSql {
  return store.place?.database !== undefined && store.sibling !== undefined;
}
