import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { closed, IdframeError } from '../../errors.js';
import type { Attempt } from '../frame-store.js';
import type { Insert, Row, Session, Update } from '../sql/dialect.js';
import { lockWaitMs } from '../sql/driver.js';
import { raw, type Sql, sql } from '../sql/fragment.js';
import { sqlite } from './dialect.js';
import type { Bind, Statement } from './engine.js';
import type { Host } from './hosts.js';

export const IN_MEMORY = ':memory:';

const LONGEST_POLL_MS = 8;
const COUNT_OTHER_TABLES = `SELECT count(*) FROM sqlite_schema WHERE type = 'table' AND sql NOT LIKE '%next_value%frame_size%'
  AND sql NOT LIKE '%revision%definitions%' AND sql NOT LIKE '%series_scope%request_key%'`;
const SEPARATE_FILE =
  'SQLite has one writer at a time, so no frame can be reserved while a write transaction is open on the file. Take the IDs before the transaction begins, or pass it as tx to a gapless series. All others may have a separate file (sqlite:ids.db), but its counters start anew: first raise them above what was issued.';
/** WAL mode would lower this to NORMAL. EXTRA is FULL, and in the other modes also syncs the journal's removal. */
const DURABLE = [raw('PRAGMA synchronous = EXTRA'), raw('PRAGMA fullfsync = ON')];

function statementOf(query: Sql): Statement {
  const binds: Bind[] = [];
  const text = query.render((value) => {
    binds.push(typeof value === 'string' ? value : [String(value)]);
    return '?';
  });
  return [text, binds];
}

/** Calls are synchronous, and SQLite's own wait for a lock would freeze the code that holds it. So this one polls. */
export class SqliteSession implements Session {
  readonly #host: Host;
  readonly #path: string;
  readonly #inode: number | undefined;
  #handle: number | undefined;
  #tuned = false;
  /** The one that has the connection now. */
  #attempt: Attempt | undefined;

  constructor(host: Host, path: string, mayCreate: boolean, attempt?: Attempt) {
    this.#host = host;
    this.#path = path;
    this.#handle = host.call<number>({ open: path, mayCreate }, attempt);
    this.#inode = this.#inodeNow();
  }

  /** A file that was deleted or replaced would still take our commits, where no other process sees them. */
  get alive(): boolean {
    return this.#handle !== undefined && this.#host.alive && this.#inode === this.#inodeNow();
  }

  select(query: Sql, attempt: Attempt): Promise<Row[]> {
    return this.#whenUnlocked(() => this.#run([query], false)[0] ?? [], attempt);
  }

  update({ table, key, guard, assignment, returning }: Update, attempt: Attempt): Promise<Row[]> {
    const columns = raw(returning.map(sqlite.asText).join(', '));
    const update = sql`UPDATE ${raw(table)} SET ${assignment} WHERE ${key} AND ${guard} RETURNING ${columns}`;
    return this.#commit(update, attempt);
  }

  async insert({ table, key, columns, values }: Insert, attempt: Attempt): Promise<boolean> {
    const insert = sql`INSERT INTO ${raw(table)} (${raw(columns)}) SELECT ${values}
      WHERE NOT EXISTS (SELECT 1 FROM ${raw(table)} WHERE ${key}) RETURNING 1`;
    return (await this.#commit(insert, attempt)).length === 1;
  }

  async define(statement: string, attempt: Attempt): Promise<void> {
    await this.#whenUnlocked(() => {
      // The mode is stored in the file, so it is ours to choose only while the file is empty.
      if (this.#cell('PRAGMA page_count') === '0') this.#cell('PRAGMA journal_mode = WAL');
    }, attempt);
    await this.#commit(raw(statement), attempt);
  }

  commit(script: Sql[], attempt: Attempt): Promise<Row[][]> {
    return this.#whenUnlocked(() => this.#run(script, true), attempt);
  }

  close(): void {
    const handle = this.#handle;
    this.#handle = undefined;
    try {
      if (handle !== undefined) this.#host.call({ close: handle });
    } catch {
      // The helper is gone, and the connection with it.
    }
  }

  async #commit(statement: Sql, attempt: Attempt): Promise<Row[]> {
    return (await this.commit([statement], attempt))[0] ?? [];
  }

  async #whenUnlocked<T>(work: () => T, attempt: Attempt): Promise<T> {
    // The lock is on the whole file, so to give way would help nobody.
    const giveUpAt = performance.now() + lockWaitMs({ timeoutMs: attempt.timeoutMs });
    let versionAtFirst: unknown;
    for (let polls = 1; this.#handle !== undefined; polls++) {
      this.#attempt = attempt;
      try {
        if (!this.#tuned) this.#run(DURABLE, false);
        this.#tuned = true;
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
    const isOursAlone = this.#peek(COUNT_OTHER_TABLES) === '0';
    const message = `The SQLite file ${this.#path} is locked. ${SEPARATE_FILE}`;
    return new IdframeError('UNAVAILABLE', message, { cause, retryable: othersCommit || isOursAlone });
  }

  #peek(query: string): string | null | undefined {
    try {
      return this.#cell(query);
    } catch {
      // Outside WAL mode a writer can lock readers out too.
      return undefined;
    }
  }

  #cell(query: string): string | null | undefined {
    return this.#run([raw(query)], false)[0]?.[0]?.[0];
  }

  #run(statements: Sql[], inTransaction: boolean): Row[][] {
    return this.#host.call(
      { handle: this.#handle ?? 0, run: statements.map(statementOf), inTransaction },
      this.#attempt,
    );
  }

  /** `stat` opens no descriptor, whose closing would drop the application's locks. */
  #inodeNow(): number | undefined {
    return this.#path === IN_MEMORY ? undefined : statSync(this.#path, { throwIfNoEntry: false })?.ino;
  }
}
