import { accessSync, constants, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Database, Statement } from 'better-sqlite3';
import { closed, IdframeError } from '../../errors.js';
import type { Attempt } from '../frame-store.js';
import type { Insert, Row, Session, Update } from '../sql/dialect.js';
import { lockWaitMs, textRow } from '../sql/driver.js';
import { raw, type Sql, sql, type Value } from '../sql/fragment.js';
import { sqlite } from './dialect.js';

const LONGEST_POLL_MS = 8;
const COUNT_OTHER_TABLES = `SELECT count(*) FROM sqlite_schema WHERE type = 'table' AND sql NOT LIKE '%next_value%frame_size%'`;
const SEPARATE_FILE =
  'SQLite has one writer at a time, so no frame can be reserved while a write transaction is open on the file. Give the allocator a separate file (sqlite:ids.db), or take the IDs before the transaction begins.';

/** The driver is synchronous, and its own wait for a lock would freeze the code that holds it. So this one polls. */
export class SqliteSession implements Session {
  readonly #database: Database;
  readonly #inode: number | undefined;
  readonly #statements = new Map<string, Statement<Value[], unknown[]>>();
  #tuned = false;

  constructor(database: Database) {
    this.#database = database;
    this.#inode = this.#inodeNow();
    database.function('idframe_writable', () => (this.#isWritable() ? 1n : 0n));
  }

  /** A file that was deleted or replaced would still take our commits, where no other process sees them. */
  get alive(): boolean {
    return this.#database.open && this.#inode === this.#inodeNow();
  }

  select(query: Sql, attempt: Attempt): Promise<Row[]> {
    return this.#whenUnlocked(() => this.#all(query), attempt);
  }

  update({ table, key, guard, assignment, returning }: Update, attempt: Attempt): Promise<Row[]> {
    const columns = raw(returning.map(sqlite.asText).join(', '));
    const update = sql`UPDATE ${raw(table)} SET ${assignment} WHERE ${key} AND ${guard} RETURNING ${columns}`;
    return this.#commit(() => this.#all(update), attempt);
  }

  async insert({ table, key, columns, values }: Insert, attempt: Attempt): Promise<boolean> {
    const insert = sql`INSERT INTO ${raw(table)} (${raw(columns)}) SELECT ${values}
      WHERE NOT EXISTS (SELECT 1 FROM ${raw(table)} WHERE ${key}) RETURNING 1`;
    return (await this.#commit(() => this.#all(insert), attempt)).length === 1;
  }

  async define(statement: string, attempt: Attempt): Promise<void> {
    await this.#whenUnlocked(() => {
      // The mode is stored in the file, so it is ours to choose only while the file is empty.
      if (this.#database.pragma('page_count', { simple: true }) === 0) this.#database.pragma('journal_mode = WAL');
    }, attempt);
    await this.#commit(() => this.#database.exec(statement), attempt);
  }

  close(): void {
    this.#database.close();
  }

  /** An explicit transaction, because a failed autocommit after RETURNING can go unreported. */
  #commit<T>(work: () => T, attempt: Attempt): Promise<T> {
    return this.#whenUnlocked(() => {
      this.#database.exec('BEGIN IMMEDIATE');
      try {
        const result = work();
        this.#database.exec('COMMIT');
        return result;
      } finally {
        if (this.#database.inTransaction) this.#database.exec('ROLLBACK');
      }
    }, attempt);
  }

  async #whenUnlocked<T>(work: () => T, attempt: Attempt): Promise<T> {
    const giveUpAt = performance.now() + lockWaitMs(attempt);
    let versionAtFirst: unknown;
    for (let polls = 1; this.#database.open; polls++) {
      try {
        this.#tune();
        return work();
      } catch (error) {
        if (sqlite.classify(error) !== 'busy') throw error;
        if (polls === 1) versionAtFirst = this.#peek('PRAGMA data_version');
        if (performance.now() >= giveUpAt) throw this.#stillLocked(error, versionAtFirst);
      }
      await sleep(Math.random() * Math.min(polls, LONGEST_POLL_MS));
    }
    throw closed();
  }

  /** One transaction that keeps the application's own file locked is most likely our caller's, waiting for us. */
  #stillLocked(cause: unknown, versionAtFirst: unknown): IdframeError {
    const othersCommit = this.#peek('PRAGMA data_version') !== versionAtFirst;
    const isOursAlone = this.#peek(COUNT_OTHER_TABLES) === 0;
    const message = `The SQLite file ${this.#database.name} is locked. ${SEPARATE_FILE}`;
    return new IdframeError('UNAVAILABLE', message, { cause, retryable: othersCommit || isOursAlone });
  }

  #peek(query: string): unknown {
    try {
      return this.#database.prepare(query).pluck().get();
    } catch {
      // Outside WAL mode a writer can lock readers out too.
      return undefined;
    }
  }

  #tune(): void {
    if (this.#tuned) return;
    // WAL mode would lower this to NORMAL. EXTRA is FULL, and in the other modes also syncs the journal's removal.
    this.#database.pragma('synchronous = EXTRA');
    this.#database.pragma('fullfsync = ON');
    this.#tuned = true;
  }

  #all(query: Sql): Row[] {
    const values: Value[] = [];
    const text = query.render((value) => {
      values.push(value);
      return '?';
    });
    const statement =
      this.#statements.get(text) ?? this.#database.prepare<Value[], unknown[]>(text).raw().safeIntegers();
    this.#statements.set(text, statement);
    return statement.all(...values).map(textRow);
  }

  #inodeNow(): number | undefined {
    return this.#database.memory ? undefined : statSync(this.#database.name, { throwIfNoEntry: false })?.ino;
  }

  #isWritable(): boolean {
    try {
      if (!this.#database.memory) accessSync(this.#database.name, constants.R_OK | constants.W_OK);
      return true;
    } catch {
      return false;
    }
  }
}
