import type { Readable } from 'node:stream';
import type { MessagePort } from 'node:worker_threads';
import { type Engine, startEngine } from './engine.js';

// These two programs travel as text, so that a bundle needs no file beside it. They may use nothing from outside themselves.

export interface RelayData {
  port: MessagePort;
  /** The relay adds 1 after each message that it posts. */
  posted: Int32Array;
  command: string;
  args: string[];
  env: NodeJS.ProcessEnv;
}

/** Not `readline`: from Node 24 on it also ends a line at U+2028 and U+2029, which JSON leaves as they are. */
function readLines(input: Readable, hear: (line: string) => void): void {
  let unfinished = '';
  input.setEncoding('utf8').on('data', (text: string) => {
    const lines = text.split('\n');
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() as string;
    for (const line of lines) hear(line);
  });
}

/**
 * The helper process. It reads requests and writes replies as lines of JSON, each with the request's number; reply 0
 * tells how the start went. It ends when its input does, and so with its parent.
 */
function helper(start: (from: string) => Engine, read: typeof readLines): void {
  // The first newline ends whatever a loader or a library may have printed.
  const say = (number: number, reply: object): boolean =>
    process.stdout.write(`\nidframe ${number} ${JSON.stringify(reply)}\n`);
  // These reach the whole process group, and the application may still want IDs while it shuts down.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
  process.stdout.on('error', () => process.exit());
  try {
    const engine = start(process.env.IDFRAME_SQLITE_FROM as string);
    read(process.stdin, (line) => {
      const [number, request] = JSON.parse(line);
      say(number, engine(request));
    });
    say(0, { value: process.pid });
  } catch (error) {
    say(0, { error: { code: (error as NodeJS.ErrnoException).code, message: (error as Error).message } });
  }
}

/** A thread that carries lines to and from the helper while its owner waits. It posts null when the helper is gone. */
function relay(read: typeof readLines): void {
  const { workerData, parentPort } = process.getBuiltinModule('node:worker_threads');
  const { port, posted, command, args, env }: RelayData = workerData;
  const post = (line: string | null): void => {
    port.postMessage(line);
    if (Atomics.add(posted, 0, 1) === 0) parentPort?.postMessage('started');
    Atomics.notify(posted, 0);
  };
  const { spawn } = process.getBuiltinModule('node:child_process');
  const child = spawn(command, args, { env, stdio: ['pipe', 'pipe', 'ignore'], windowsHide: true });
  child.on('error', (error) => post(`idframe 0 ${JSON.stringify({ error: { message: error.message } })}`));
  child.on('close', () => {
    post(null);
    port.close();
  });
  child.stdin.on('error', () => {});
  read(child.stdout, (line) => line.startsWith('idframe ') && post(line));
  port.on('message', (line: string | null) => (line === null ? child.kill('SIGKILL') : child.stdin.write(`${line}\n`)));
}

// The build replaces this module by these two strings, which no bundler can then rewrite.
export const HELPER_SOURCE = `(${helper})(${startEngine}, ${readLines})`;
export const RELAY_SOURCE = `(${relay})(${readLines})`;
