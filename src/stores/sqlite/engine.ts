import type { Row } from '../sql/dialect.js';

/** An integer travels as its digits in an array, so that JSON keeps it exact and apart from text. */
export type Bind = string | [digits: string];
export type Statement = [text: string, binds: Bind[]];

export type Request =
  | { open: string; mayCreate: boolean }
  | { handle: number; run: Statement[]; inTransaction: boolean }
  | { close: number };

export type Reply = { value: unknown } | { error: { code: string | undefined; message: string } };

/** Answers one request before it returns. `open` gives a handle, and `run` the rows of each statement. */
export type Engine = (request: Request) => Reply;

/** What better-sqlite3, node:sqlite and bun:sqlite have in common. */
interface Connection {
  exec(text: string): void;
  prepare(text: string): PreparedStatement;
  close(): void;
}

interface PreparedStatement {
  reader?: boolean;
  all(...binds: unknown[]): object[];
  run(...binds: unknown[]): unknown;
  values?(...binds: unknown[]): unknown[][] | null;
  raw?(): unknown;
  safeIntegers?(on: boolean): unknown;
  setReadBigInts?(on: boolean): void;
  setReturnArrays?(on: boolean): void;
  finalize?(): void;
}

/**
 * Loads the first SQLite library that works, looking for packages from the file `from`.
 * The text of this function is sent to the helper process, so it may use nothing from outside itself.
 */
export function startEngine(from: string): Engine {
  const load = process.getBuiltinModule('node:module').createRequire(from);
  const { existsSync } = process.getBuiltinModule('node:fs');
  const CODES =
    'OK ERROR INTERNAL PERM ABORT BUSY LOCKED NOMEM READONLY INTERRUPT IOERR CORRUPT NOTFOUND FULL CANTOPEN PROTOCOL EMPTY SCHEMA TOOBIG CONSTRAINT MISMATCH MISUSE NOLFS AUTH FORMAT RANGE NOTADB'.split(
      ' ',
    );
  const MOST_STATEMENTS = 200;

  function chooseLibrary(): (path: string) => Connection {
    if (process.versions.bun) return (path) => new (load('bun:sqlite').Database)(path, { safeIntegers: true });
    const builtIn = (path: string): Connection => new (load('node:sqlite').DatabaseSync)(path);
    if (process.versions.deno) return builtIn;
    const addon = (path: string): Connection => new (load('better-sqlite3'))(path, { timeout: 0 });
    const reasons: string[] = [];
    for (const open of [addon, builtIn]) {
      try {
        // The native part loads only now, and is missing where install scripts were turned off.
        open(':memory:').close();
        return open;
      } catch (error) {
        reasons.push((error as Error).message.split('\n')[0] as string);
      }
    }
    throw Object.assign(new Error(reasons[0]), { code: 'NO_LIBRARY' });
  }

  const open = chooseLibrary();
  const handles = new Map<number, { connection: Connection; statements: Map<string, PreparedStatement> }>();
  let opened = 0;

  function forget(statements: Map<string, PreparedStatement>): void {
    for (const statement of statements.values()) statement.finalize?.();
    statements.clear();
  }

  function rowsOf(connection: Connection, statements: Map<string, PreparedStatement>, [text, binds]: Statement): Row[] {
    // Some pragmas act when they are prepared, so none is kept.
    const known = text.startsWith('PRAGMA') ? undefined : statements.get(text);
    const statement = known ?? connection.prepare(text);
    if (!known) {
      // In Bun a method of that name runs the statement.
      if (statement.reader && !statement.values) statement.raw?.();
      statement.safeIntegers?.(true);
      statement.setReadBigInts?.(true);
      statement.setReturnArrays?.(true);
      if (statements.size >= MOST_STATEMENTS) forget(statements);
      statements.get(text)?.finalize?.();
      statements.set(text, statement);
    }
    const values = binds.map((bind) => (typeof bind === 'string' ? bind : BigInt(bind[0])));
    if (statement.reader === false && !statement.values) {
      statement.run(...values);
      return [];
    }
    const rows = statement.values ? (statement.values(...values) ?? []) : statement.all(...values);
    return rows.map((row) => Object.values(row).map((cell) => (cell === null ? null : String(cell))));
  }

  function answer(request: Request): unknown {
    if ('open' in request) {
      if (!request.mayCreate && !existsSync(request.open)) throw new Error('no such table: the file does not exist');
      const connection = open(request.open);
      connection.exec('PRAGMA busy_timeout = 0');
      handles.set(++opened, { connection, statements: new Map() });
      return opened;
    }
    const held = handles.get('close' in request ? request.close : request.handle);
    if (!held) throw new Error('The connection is closed');
    const { connection, statements } = held;
    if ('close' in request) {
      handles.delete(request.close);
      forget(statements);
      connection.close();
      return null;
    }
    if (!request.inTransaction) return request.run.map((statement) => rowsOf(connection, statements, statement));
    // An explicit transaction, because a failed autocommit after RETURNING can go unreported.
    // Not through `exec`, whose errors have no code in Deno.
    rowsOf(connection, statements, ['BEGIN IMMEDIATE', []]);
    try {
      const results = request.run.map((statement) => rowsOf(connection, statements, statement));
      rowsOf(connection, statements, ['COMMIT', []]);
      return results;
    } catch (error) {
      try {
        connection.exec('ROLLBACK');
      } catch {
        // Some errors have rolled it back already.
      }
      throw error;
    }
  }

  return (request) => {
    try {
      return { value: answer(request) };
    } catch (error) {
      const { code, errcode, errno, message } = error as { code?: string; errcode?: number; errno?: number } & Error;
      const number = errcode ?? errno;
      const isNamed = code?.startsWith('SQLITE_') || number === undefined;
      return { error: { code: isNamed ? code : `SQLITE_${CODES[number & 255]}`, message } };
    }
  };
}
