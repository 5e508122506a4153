import { ID_RANGE, type IdRange } from '../../allocator/key-floor.js';
import { raw } from '../../stores/sql/fragment.js';
import type { SqlPlace } from '../../stores/sql/place.js';
import type { IdSource } from '../keys.js';
import { cellsOf, type RunSql } from './flavour.js';

// On MySQL a transaction's first read fixes its snapshot. After a read of ours, the caller would miss the update that
// its upsert has waited for, and write over it. A locking read would lock the gap that all new keys go into, and
// deadlock. So keys are read on another connection.

const PATIENCE_MS = 500;
/** For how long a way that has failed is not tried. */
const PAUSE_MS = 10_000;
/** It reads no table. */
const WHEREABOUTS = "SELECT CONCAT_WS(':', @@hostname, @@port, @@datadir) AS server, DATABASE() AS current_database";

/** Half of the counters' pool. A look-up may wait for a locked table, and reservations must not. */
const MOST_AT_ONCE = 4;

const lanes = new WeakMap<object, Promise<unknown>[]>();
const pausedUntil = new WeakMap<object, number>();

async function unlessPaused<T>(way: object, work: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
  if (performance.now() < (pausedUntil.get(way) ?? 0)) return undefined;
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(), PATIENCE_MS);
  const givenUp = new Promise<undefined>((resolve) => late.signal.addEventListener('abort', () => resolve(undefined)));
  const result = await Promise.race([work(late.signal), givenUp]).catch(() => undefined);
  clearTimeout(timer);
  if (result === undefined) pausedUntil.set(way, performance.now() + PAUSE_MS);
  return result;
}

/** Reads on a connection of the counters, and sees uncommitted rows. Undefined if they are on another server. */
export async function besideTransaction<T>(
  source: IdSource,
  held: RunSql,
  read: (run: RunSql, database: string | undefined) => Promise<T>,
): Promise<T | undefined> {
  const counters = (source as { [ID_RANGE]?: IdRange })[ID_RANGE]?.context?.counters;
  const database = counters && databaseOf(counters.store);
  if (!counters || !database || database.dialect.name !== 'mysql') return undefined;
  const [[server, current] = []] = await cellsOf(held, WHEREABOUTS).catch(() => []);
  const run = (signal: AbortSignal): RunSql => {
    return (text) =>
      counters.dispatcher
        .call(
          'look keys up',
          (attempt) =>
            database.writing(attempt, async (session) => {
              const [[own] = []] = await session.select(raw(WHEREABOUTS), attempt);
              if (own !== server) return undefined;
              await session.define('SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED', attempt);
              const rows = await session.select(raw(text), attempt);
              // Whatever the table's engine, the level must not reach a reservation. A failed session is closed.
              await session.define('ROLLBACK', attempt);
              return rows;
            }),
          signal,
        )
        .then((rows) => rows ?? Promise.reject(new Error('The counters are on another server.')));
  };
  return inTurn(database, () => unlessPaused(source, (signal) => read(run(signal), current)));
}

function inTurn<T>(database: object, work: () => Promise<T>): Promise<T> {
  const running = lanes.get(database) ?? [];
  const result = Promise.resolve(running.length < MOST_AT_ONCE ? undefined : running.shift()).then(work);
  lanes.set(database, [...running, result.catch(() => {})]);
  return result;
}

/** Undefined if no connection comes free, as when all are held by callers that wait here. */
export function throughPool<T>(pool: RunSql, read: () => Promise<T>): Promise<T | undefined> {
  return unlessPaused(pool, read);
}

function databaseOf(store: object): SqlPlace['database'] | undefined {
  try {
    return (store as { place?: SqlPlace }).place?.database;
  } catch {
    // A store that follows PostgreSQL's search path has no one place.
    return undefined;
  }
}
