import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { IdframeError, invalid, messageOf } from '../../errors.js';
import { checkKeys } from '../../validate.js';
import type { Attempt, FrameStore, SequenceDefinition } from '../frame-store.js';
import type { Connector, Session } from '../sql/dialect.js';
import { IDLE_MS, loadDriver } from '../sql/driver.js';
import { SqlError } from '../sql/faults.js';
import { SQL_STORE_KEYS, SqlStore, type SqlStoreOptions } from '../sql/sql-store.js';
import { sqlite } from './dialect.js';
import { SqliteSession } from './session.js';

export interface SqliteStoreOptions extends SqlStoreOptions {
  /** Best a file for the counters alone. It is created if it is missing. */
  path: string;
}

const IN_MEMORY = ':memory:';

function loadSqlite(): Promise<typeof import('better-sqlite3')> {
  return loadDriver('sqlite', async () => {
    const { default: Database } = await import('better-sqlite3');
    // The native part loads only now, and is missing where install scripts were turned off.
    new Database(IN_MEMORY).close();
    return Database;
  });
}

function connectorFor(path: string): Connector {
  const label = `SQLite at ${path}`;
  const open = async (): Promise<Session> => {
    const Database = await loadSqlite();
    if (path !== IN_MEMORY && !existsSync(path)) throw new SqlError(label, 'missing-table', 'the file does not exist');
    return new SqliteSession(new Database(path, { timeout: 0, fileMustExist: path !== IN_MEMORY }));
  };
  let shared: Promise<Session> | undefined;
  // A database in memory ends with its connection, so all share one, and leave it to the garbage collector.
  const openShared = (): Promise<Session> => {
    shared ??= open().then((session) => Object.assign(session, { close: () => {} }));
    return shared;
  };
  return { dialect: sqlite, label, idleMs: IDLE_MS, connect: path === IN_MEMORY ? openShared : open };
}

/** Only making a sequence makes the file, so a command that merely looks leaves nothing behind. */
class SqliteStore extends SqlStore {
  readonly #path: string;

  constructor(path: string, options: SqlStoreOptions) {
    super(connectorFor(path), options);
    this.#path = path;
  }

  override async create(name: string, definition: SequenceDefinition, attempt: Attempt): Promise<boolean> {
    if (!this.isForeign && !existsSync(this.#path)) {
      const Database = await loadSqlite();
      try {
        new Database(this.#path).close();
      } catch (cause) {
        const message = `Cannot create ${this.#path}: ${messageOf(cause)}. Check that its folder exists and is writable.`;
        throw new IdframeError('INVALID_ARGUMENT', message, { cause });
      }
    }
    return super.create(name, definition, attempt);
  }
}

export function sqliteStore(options: SqliteStoreOptions): FrameStore {
  checkKeys('sqliteStore()', options, [...SQL_STORE_KEYS, 'path']);
  if (typeof options.path !== 'string' || options.path === '') throw invalid('sqliteStore() needs the path of a file.');
  // Resolved now, so that a later chdir cannot lead to a second file.
  return new SqliteStore(options.path === IN_MEMORY ? IN_MEMORY : resolve(options.path), options);
}
