import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { stopProcess } from './system.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const LIBRARY = new URL('../../dist/index.js', import.meta.url).href;
const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

// Node.js reads extra CA certificates at every start, and only an installer needs them: see installerEnv.
const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(IDFRAME_|NODE_PATH|NODE_EXTRA_CA_CERTS)/.test(name)),
);

/** Starts a program, which is killed if it outlives the test. */
export function launch(program: string, args: string[], { env = {}, input = '', ...options } = {}) {
  const child = spawn(program, args, { ...options, env: { ...cleanEnv, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      output[stream] += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  onTestFinished(() => stopProcess(child, 'SIGKILL'));
  return { child, output, finished: once(child, 'close').then(([status]) => ({ status, ...output })) };
}

export async function succeed(program: string, args: string[], options = {}) {
  const { status, stdout, stderr } = await launch(program, args, options).finished;
  if (status !== 0) throw new Error(`${program} ${args[0]} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

export function launchCommand(args: string[], options = {}) {
  return launch(process.execPath, [COMMAND, ...args], options);
}

/** Runs the idframe command that a message names after `lead`, as a shell reads it. */
export function runNamedCommand(message: string, lead: string, url: string) {
  const [, line] = new RegExp(`${lead}(idframe .*)`).exec(message);
  const script = `idframe() { "$NODE" "$COMMAND" "$@"; }; ${line}`;
  return succeed('sh', ['-c', script], { env: { NODE: process.execPath, COMMAND, IDFRAME_URL: url } });
}

export function idframe(args: string[], options = {}) {
  return launchCommand(args, options).finished;
}

export async function idframeJson(args: string[], options = {}) {
  const { status, stdout, stderr } = await idframe([...args, '--json'], options);
  if (!stdout) throw new Error(`No output, status ${status}: ${stderr}`);
  return { status, ...JSON.parse(stdout) };
}

/** Runs a module in a process of its own, with the built library as `idframe` and `data` as given. */
export function launchScript(source: string, data = {}) {
  const preamble = `import * as idframe from '${LIBRARY}'; const data = JSON.parse(process.env.DATA);`;
  return launch(process.execPath, ['--input-type=module', '-e', preamble + source], {
    cwd: ROOT,
    env: { DATA: JSON.stringify(data) },
  });
}
