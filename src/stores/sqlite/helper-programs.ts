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

/** The helper process: a line of JSON out for each line in. It ends when its input does, and so with its parent. */
function helper(start: (from: string) => Engine): void {
  const say = (reply: object): boolean => process.stdout.write(`${JSON.stringify(reply)}\n`);
  // These reach the whole process group, and the application may still want IDs while it shuts down.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
  process.stdout.on('error', () => process.exit());
  try {
    const engine = start(process.env.IDFRAME_SQLITE_FROM as string);
    const lines = process.getBuiltinModule('node:readline').createInterface({ input: process.stdin });
    lines.on('line', (line) => say(engine(JSON.parse(line))));
    say({ value: process.pid });
  } catch (error) {
    say({ error: { code: (error as NodeJS.ErrnoException).code, message: (error as Error).message } });
  }
}

/** A thread that carries lines to and from the helper while the main thread waits. It posts null when the helper is gone. */
function relay(): void {
  const { port, posted, command, args, env }: RelayData = process.getBuiltinModule('node:worker_threads').workerData;
  const post = (line: string | null): void => {
    port.postMessage(line);
    Atomics.add(posted, 0, 1);
    Atomics.notify(posted, 0);
  };
  const { spawn } = process.getBuiltinModule('node:child_process');
  const child = spawn(command, args, { env, stdio: ['pipe', 'pipe', 'ignore'], windowsHide: true });
  child.on('error', (error) => post(JSON.stringify({ error: { message: error.message } })));
  child.on('close', () => {
    post(null);
    port.close();
  });
  child.stdin.on('error', () => {});
  process.getBuiltinModule('node:readline').createInterface({ input: child.stdout }).on('line', post);
  port.on('message', (line: string | null) => (line === null ? child.kill('SIGKILL') : child.stdin.write(`${line}\n`)));
}

// The build replaces this module by these two strings, which no bundler can then rewrite.
export const HELPER_SOURCE = `(${helper})(${startEngine})`;
export const RELAY_SOURCE = `(${relay})()`;
