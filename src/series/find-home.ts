import { Allocator } from '../allocator/allocator.js';
import { type Context, over } from '../allocator/context.js';
import { invalid } from '../errors.js';
import type { FrameStore } from '../stores/frame-store.js';
import { isInMemory } from '../stores/memory.js';
import type { SqlStore } from '../stores/sql/sql-store.js';
import type { Home } from './home.js';
import { memoryShelf, sqlShelf } from './shelves.js';
import type { OwnShelf } from './stored.js';
import { seriesTables } from './tables.js';

/** Allocators that share a `memoryStore()` share its definitions too. */
const inMemory = new WeakMap<FrameStore, OwnShelf>();

export function findHome(context: Context): Home {
  const { store, attempts, create, onError } = context;
  // A number that is fetched ahead becomes a gap when the process stops, and people notice those.
  const homeOn = (counters: FrameStore): Omit<Home, 'shelf' | 'sql'> => ({
    counters: new Allocator(over(counters, { ...context, create: true, prefetch: false }, 'series')),
    attempts,
    create,
    onError,
  });
  const { place } = store as Partial<SqlStore>;
  if (place && store.sibling) {
    const tables = seriesTables(place.database.dialect, place.table);
    const sql = { ...place, tables, attempts };
    return { ...homeOn(store.sibling(tables.counters.quoted)), sql, shelf: sqlShelf(sql) };
  }
  const counters = isInMemory(store) && store.sibling?.('series');
  if (!counters) {
    throw invalid(
      'A series needs a SQL database, or memoryStore(). Give the URL of the database itself; the service has routes of its own under /v1/series.',
    );
  }
  const shelf = inMemory.get(counters) ?? memoryShelf();
  inMemory.set(counters, shelf);
  return { ...homeOn(counters), sql: undefined, shelf };
}
