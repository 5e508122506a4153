import { IdframeError, messageOf } from '../../errors.js';
import { DEFAULT_TIMEOUT_MS } from '../../limits.js';
import { thisFile } from '../drivers/unbundled.js';
import type { Attempt } from '../frame-store.js';
import { type Reply, type Request, startEngine } from './engine.js';
import { Helper } from './helper.js';
import { loadedSqliteLibraries } from './libraries.js';

/** How long the helper outlives its last connection, so that a burst of short-lived allocators shares one. */
const LINGER_MS = 5000;

/** Where SQLite runs: in the helper process, or in this one. */
export interface Host {
  readonly alive: boolean;
  /** Throws the library's error, with its `code`. The helper gets as long as `attempt` allows; to close, as the last one did. */
  call<T>(request: Request, attempt?: Attempt): T;
}

function unwrap<T>(reply: Reply): T {
  if ('value' in reply) return reply.value as T;
  throw Object.assign(new Error(reply.error.message), { code: reply.error.code });
}

function noLibrary(cause: unknown): IdframeError {
  const cure = /loading addons is disabled/.test(messageOf(cause))
    ? 'allow addons: under the permission model, with --allow-addons.'
    : 'let better-sqlite3 build: "npm install better-sqlite3@12 && npm rebuild better-sqlite3 --ignore-scripts=false", or with pnpm "pnpm approve-builds". Beside a bundle it must be in node_modules.';
  const message = `No SQLite library loads: this Node has no node:sqlite, and better-sqlite3 says "${messageOf(cause)}". Use Node 22.13 or later, or ${cure}`;
  return new IdframeError('INVALID_ARGUMENT', message, { cause });
}

/** One helper serves all stores, for as long as any has a connection. */
class IsolatedHost implements Host {
  readonly #helper: Helper;
  readonly #handles = new Set<number>();
  #lingering: NodeJS.Timeout | undefined;
  #longestMs = DEFAULT_TIMEOUT_MS;

  constructor(helper: Helper) {
    this.#helper = helper;
    process.once('exit', this.#stop);
    this.#linger();
  }

  get alive(): boolean {
    return this.#helper.alive;
  }

  call<T>(request: Request, attempt?: Attempt): T {
    const askedAt = performance.now();
    this.#longestMs =
      attempt?.longestBlockMs ?? attempt?.timeoutMs ?? ('close' in request ? this.#longestMs : DEFAULT_TIMEOUT_MS);
    try {
      const value = unwrap<T>(this.#helper.ask(request, this.#longestMs));
      if ('open' in request) this.#handles.add(value as number);
      return value;
    } finally {
      if (!this.alive) attempt?.blockedThread?.(Math.min(performance.now() - askedAt, this.#longestMs));
      if ('close' in request) this.#handles.delete(request.close);
      if (!('run' in request)) this.#linger();
    }
  }

  stopIfUnused(): void {
    if (this.#handles.size === 0) this.#stop();
  }

  #linger(): void {
    clearTimeout(this.#lingering);
    if (this.#handles.size === 0) this.#lingering = setTimeout(this.#stop, LINGER_MS).unref();
  }

  /** The files are closed first, so that whoever waits for this process finds them at rest. */
  readonly #stop = (): void => {
    process.off('exit', this.#stop);
    clearTimeout(this.#lingering);
    for (const handle of this.#handles) this.#helper.ask({ close: handle }, this.#longestMs);
    this.#helper.stop();
  };
}

let isolated: IsolatedHost | undefined;
let starting: Promise<Host> | undefined;
let local: Host | undefined;
let unusable: string[] | undefined;
let isSoleUser = false;

/** For idframe's own programs, in which no other copy of SQLite is ever loaded. */
export function declareSoleSqliteUser(): void {
  isSoleUser = true;
}

async function startHelper(): Promise<Host> {
  const helper = new Helper();
  unwrap(await helper.started());
  isolated = new IsolatedHost(helper);
  return isolated;
}

/** For a store that closes. A worker thread may be terminated at any moment, and could then not collect its helper. */
export function releaseHelper(): void {
  if (!process.getBuiltinModule('node:worker_threads').isMainThread) isolated?.stopIfUnused();
}

function localHost(): Host {
  if (local) return local;
  try {
    const engine = startEngine(thisFile());
    local = { alive: true, call: (request) => unwrap(engine(request)) };
    return local;
  } catch (cause) {
    throw noLibrary(cause);
  }
}

/**
 * Where no helper can start: in this process, for as long as ours is its only SQLite. After that even closing is
 * refused, since it would drop the other library's locks.
 */
function fallbackHost(cause: unknown): Host {
  const before = loadedSqliteLibraries() ?? [];
  const host = localHost();
  // A library that fails to load can stay mapped, though nobody can use it.
  unusable ??= (loadedSqliteLibraries() ?? []).filter((library) => !before.includes(library)).slice(0, -1);
  function call<T>(request: Request): T {
    const libraries = loadedSqliteLibraries()?.filter((library) => !unusable?.includes(library));
    if (libraries && libraries.length <= 1) return host.call(request);
    const found = libraries
      ? `this process has loaded several SQLite libraries (${libraries.join(', ')}), which`
      : 'it cannot tell whether this process has another SQLite library, and two';
    const message = `idframe could not start its helper process for SQLite (${messageOf(cause)}), and ${found} do not see each other's locks. Allow worker threads and child processes. Or, if no other library ever opens the file, use sqliteStore({ path, inProcess: true }).`;
    throw new IdframeError('INVALID_ARGUMENT', message, { cause });
  }
  return { alive: true, call };
}

export async function hostFor(inProcess: boolean): Promise<Host> {
  // On Windows a lock belongs to its handle, so copies of SQLite in one process do see each other's.
  if (inProcess || isSoleUser || process.platform === 'win32') return localHost();
  if (isolated?.alive) return isolated;
  starting ??= startHelper()
    .catch(fallbackHost)
    .finally(() => {
      starting = undefined;
    });
  return starting;
}
