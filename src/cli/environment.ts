import { readFileSync, statSync } from 'node:fs';
import { invalid, show } from '../errors.js';
import { codeOf } from '../stores/sql/driver.js';

/** Each holds a secret, and so has a form with `_FILE` at its end, which names a file that holds it. */
const SECRETS = [
  'IDFRAME_URL',
  'IDFRAME_WITNESS_URL',
  'IDFRAME_FROM_URL',
  'IDFRAME_TOKEN',
  'IDFRAME_ADMIN_TOKEN',
] as const;

export const VARIABLES: readonly string[] = SECRETS.flatMap((name) => [name, `${name}_FILE`]);

/** What Kubernetes sets for a service whose name begins with idframe. */
const SERVICE_LINK = /_(SERVICE_(HOST|PORT\w*)|PORT_\d+_TCP\w*)$/;
const MAX_FILE_BYTES = 65_536;

/** Each file is read once, since it may be a pipe. */
const read = new Map<string, string>();

/** Windows PowerShell writes UTF-16. `trim` also takes off a byte-order mark. */
function textOf(bytes: Buffer): string {
  if (bytes[0] === 0xfe && bytes[1] === 0xff) bytes.swap16();
  return bytes.toString(bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf16le' : 'utf8').trim();
}

/** No message shows the path, in case the secret itself was put in its place. */
function readSecret(name: string, path: string): string {
  const refuse = (fault: string): Error =>
    invalid(`${name}_FILE names ${fault}. Give the path of a file that holds the value, or set ${name} instead.`);
  let text: string | undefined;
  try {
    if (statSync(path).size <= MAX_FILE_BYTES) text = textOf(readFileSync(path));
  } catch (error) {
    throw refuse(`no file that can be read (${codeOf(error)})`);
  }
  if (text === undefined) throw refuse(`a file of more than ${MAX_FILE_BYTES} bytes`);
  if (text === '') throw refuse('an empty file');
  return text;
}

/** The variable, or else its file. A file that gives nothing is an error, since any default could repeat IDs. */
export function secret(name: (typeof SECRETS)[number]): string | undefined {
  const [value, path] = [process.env[name], process.env[`${name}_FILE`]];
  if (value || !path) return value ?? path;
  if (!read.has(name)) read.set(name, readSecret(name, path));
  return read.get(name);
}

/** The variables that are set and have no effect. Names only, since a value may be a secret. */
export function environmentWarnings(): string[] {
  const { env } = process;
  const unknown = Object.keys(env).filter(
    (name) =>
      /^IDFRAME_/i.test(name) &&
      !VARIABLES.includes(name) &&
      !SERVICE_LINK.test(name) &&
      !/^tcp:/.test(env[name] ?? ''),
  );
  return [
    ...unknown.map(
      (name) =>
        `${show(name)} is set, but idframe does not read it. It reads ${SECRETS.join(', ')}, each also with _FILE.`,
    ),
    ...SECRETS.flatMap((name) => {
      const path = env[`${name}_FILE`];
      if (path === '' && !env[name])
        return `${name}_FILE is empty, which counts as an empty ${name}. Give it a path, or unset it.`;
      return path && env[name] ? `${name}_FILE is not read, since ${name} is set too. Unset one of them.` : [];
    }),
  ];
}
