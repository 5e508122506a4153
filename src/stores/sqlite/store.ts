import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { IdframeError, invalid, messageOf } from '../../errors.js';
import { checkBoolean, checkKeys } from '../../validate.js';
import type { FrameStore } from '../frame-store.js';
import type { Connector, Session } from '../sql/dialect.js';
import { IDLE_MS } from '../sql/driver.js';
import { SqlError } from '../sql/faults.js';
import { SQL_STORE_KEYS, SqlStore, type SqlStoreOptions } from '../sql/sql-store.js';
import { sqlite } from './dialect.js';
import { hostFor, releaseHelper } from './hosts.js';
import { IN_MEMORY, SqliteSession } from './session.js';

export interface SqliteStoreOptions extends SqlStoreOptions {
  /** Best a file for the counters alone. It is created if it is missing. */
  path: string;
  /** Start no helper process. Safe only if no other SQLite library in this process ever opens the file. */
  inProcess?: boolean;
}

function fileConnector(path: string, inProcess: boolean): Connector {
  const label = `SQLite at ${path}`;
  return {
    dialect: sqlite,
    label,
    idleMs: IDLE_MS,
    async connect(attempt): Promise<Session> {
      if (!existsSync(path)) throw new SqlError(label, 'missing-table', 'the file does not exist');
      return new SqliteSession(await hostFor(inProcess), path, false, attempt);
    },
    /** Only making a table makes the file, so a command that merely looks leaves nothing behind. */
    async makeDatabase(attempt): Promise<void> {
      if (existsSync(path)) return;
      const host = await hostFor(inProcess);
      try {
        new SqliteSession(host, path, true, attempt).close();
      } catch (cause) {
        if (cause instanceof IdframeError || !host.alive) throw cause;
        const message = `Cannot create ${path}: ${messageOf(cause)}. Check that its folder exists and is writable.`;
        throw new IdframeError('INVALID_ARGUMENT', message, { cause });
      }
    },
    close: releaseHelper,
  };
}

/** A database in memory ends with its connection, so all share one, which stays open until the store closes. */
class MemoryConnector implements Connector {
  readonly dialect = sqlite;
  readonly label = `SQLite at ${IN_MEMORY}`;
  readonly idleMs = IDLE_MS;
  #shared: SqliteSession | undefined;

  async connect(): Promise<Session> {
    const host = await hostFor(true);
    this.#shared ??= Object.assign(new SqliteSession(host, IN_MEMORY, true), { close: () => {} });
    return this.#shared;
  }

  close(): void {
    if (this.#shared) SqliteSession.prototype.close.call(this.#shared);
  }
}

/**
 * A store in a SQLite file.
 *
 * @example
 * ```js
 * import { sqliteStore } from 'idframe';
 *
 * const store = sqliteStore({ path: 'ids.db' });
 * console.log(await createAllocator({ store }).sequence('orders').next()); // 1
 * ```
 */
export function sqliteStore(options: SqliteStoreOptions): FrameStore {
  checkKeys('sqliteStore()', options, [...SQL_STORE_KEYS, 'path', 'inProcess']);
  const { path } = options;
  if (typeof path !== 'string' || path === '') throw invalid('sqliteStore() needs the path of a file.');
  const inProcess = checkBoolean('inProcess', options.inProcess ?? false);
  // Resolved now, so that a later chdir cannot lead to a second file.
  return new SqlStore(path === IN_MEMORY ? new MemoryConnector() : fileConnector(resolve(path), inProcess), options);
}
