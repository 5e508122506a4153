import type { MessagePort, Worker } from 'node:worker_threads';
import { thisFile } from '../drivers/unbundled.js';
import { runsAsNode } from './electron.js';
import type { Reply, Request } from './engine.js';
import { HELPER_SOURCE, RELAY_SOURCE, type RelayData } from './helper-programs.js';

const LONGEST_EXIT_MS = 1000;
const GONE: Reply = { error: { code: 'HELPER_GONE', message: "idframe's helper process ended, or did not answer" } };

function launchOptions(): Pick<RelayData, 'command' | 'args' | 'env'> {
  const { versions, execPath, pkg } = process as NodeJS.Process & { pkg?: unknown };
  const { Deno } = globalThis as { Deno?: { build: { standalone?: boolean } } };
  const isSea = !versions.bun && !Deno && process.getBuiltinModule('node:sea')?.isSea();
  // Starting such a program again would run the application a second time.
  if (isSea || pkg || Deno?.build.standalone) throw new Error('this program is a single executable');
  if (versions.electron && !runsAsNode(execPath)) throw new Error("Electron's fuse RunAsNode is off");
  const env = {
    ...process.env,
    // The application's tracers and loaders stay out, but Yarn's Plug'n'Play is how packages are found.
    NODE_OPTIONS: versions.pnp ? process.env.NODE_OPTIONS : '',
    ELECTRON_RUN_AS_NODE: '1',
    BUN_BE_BUN: '1',
    IDFRAME_SQLITE_FROM: thisFile(),
  };
  return { command: execPath, args: [Deno ? 'eval' : '-e', HELPER_SOURCE], env };
}

/**
 * A process that holds our SQLite connections. File locks belong to a process, so inside the application's we would
 * neither see the locks of another copy of SQLite nor leave them standing when we close the file.
 *
 * Each call blocks until it is answered, as a call into SQLite would. So we never hold a lock while the application's
 * code runs, and its synchronous transactions on the same file never meet one of ours.
 */
export class Helper {
  readonly #threads = process.getBuiltinModule('node:worker_threads');
  readonly #posted = new Int32Array(new SharedArrayBuffer(4));
  readonly #port: MessagePort;
  readonly #relay: Worker;
  #alive = true;
  #asked = 0;

  constructor() {
    const { port1, port2 } = new this.#threads.MessageChannel();
    const workerData: RelayData = { port: port2, posted: this.#posted, ...launchOptions() };
    const env = { ...workerData.env, NODE_OPTIONS: '' };
    this.#port = port1;
    this.#relay = new this.#threads.Worker(RELAY_SOURCE, {
      eval: true,
      execArgv: [],
      env,
      workerData,
      transferList: [port2],
    });
  }

  get alive(): boolean {
    return this.#alive;
  }

  /** Resolves to the helper's first words: its process ID, or why it cannot work. Sets no timer, which may be a fake. */
  async started(): Promise<Reply> {
    const failure = await new Promise<Error | undefined>((resolve) => {
      this.#relay.once('message', () => resolve(undefined)).on('error', resolve);
      this.#relay.on('exit', () => {
        this.#alive = false;
        resolve(undefined);
      });
    });
    this.#relay.unref();
    if (failure) return { error: { code: undefined, message: failure.message } };
    return this.#alive ? this.#replyTo(0, LONGEST_EXIT_MS) : GONE;
  }

  /** A helper that has not answered within `longestMs` is ended, and the next connection starts another. */
  ask(request: Request, longestMs: number): Reply {
    if (!this.#alive) return GONE;
    this.#port.postMessage(JSON.stringify([++this.#asked, request]));
    return this.#replyTo(this.#asked, longestMs);
  }

  /** Waits for the helper's end: if this thread ended first, nobody would collect it, and it would stay a zombie. */
  stop(): void {
    if (!this.#alive) return;
    this.#alive = false;
    this.#port.postMessage(null);
    while (this.#nextLine(LONGEST_EXIT_MS) !== null);
  }

  /** A reply with another number is to a request whose caller was interrupted, and is dropped. */
  #replyTo(number: number, longestMs: number): Reply {
    const prefix = `idframe ${number} `;
    for (let line = this.#nextLine(longestMs); line !== null; line = this.#nextLine(longestMs)) {
      if (line.startsWith(prefix)) return JSON.parse(line.slice(prefix.length));
    }
    this.stop();
    return GONE;
  }

  /** Null if the helper is gone, or silent for too long. */
  #nextLine(longestMs: number): string | null {
    // Counted in short waits, so that time in which the whole machine was frozen is not held against the helper.
    for (let waitedMs = 0; waitedMs < longestMs; ) {
      const posted = Atomics.load(this.#posted, 0);
      const line: string | null | undefined = this.#threads.receiveMessageOnPort(this.#port)?.message;
      if (line === null) this.#alive = false;
      if (line !== undefined) return line;
      const waitMs = Math.min(100, longestMs - waitedMs);
      if (Atomics.wait(this.#posted, 0, posted, waitMs) === 'timed-out') waitedMs += waitMs;
    }
    return null;
  }
}
