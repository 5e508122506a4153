import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';

export const url = process.env.URL;
export const database = url.replace(/:.*/s, '');
export const file = url.replace('sqlite:', '');
export const COMMAND = fileURLToPath(new URL('../node_modules/idframe/dist/cli/main.js', import.meta.url));

export function print(...values) {
  console.log(values.map((value) => inspect(value, { depth: 6, sorted: true, breakLength: Infinity })).join(' '));
}

export async function connect(settings = {}) {
  const { default: createKnex } = await import('knex');
  const client = { postgres: 'pg', mysql: 'mysql2', sqlite: 'better-sqlite3' }[database];
  const connection = database === 'sqlite' ? { filename: file } : url;
  return createKnex({ client, connection, useNullAsDefault: true, ...settings });
}

/** Resolves to the last statement's rows, as arrays. */
export async function sql(...statements) {
  const knex = await connect();
  let answer;
  for (const text of statements) answer = await knex.raw(text);
  await knex.destroy();
  const rows = database === 'mysql' ? answer[0] : (answer.rows ?? answer);
  return Array.isArray(rows) ? rows.map(Object.values) : [];
}

/** The command's exit status and standard output. */
export function idframe(...args) {
  const { status, stdout } = spawnSync(process.execPath, [COMMAND, ...args, '--url', url], { encoding: 'utf8' });
  return { status, stdout };
}

/** An account with these grants and no others. `grants` gets its name. */
export async function withAccount(grants, work) {
  const user = `u${process.pid}_${Date.now() % 1e6}`;
  await sql(`CREATE USER ${user} ${database === 'postgres' ? 'PASSWORD' : 'IDENTIFIED BY'} '${user}'`, ...grants(user));
  try {
    await work(Object.assign(new URL(url), { username: user, password: user }).href);
  } finally {
    await sql(...(database === 'postgres' ? [`DROP OWNED BY ${user}`] : []), `DROP USER ${user}`);
  }
}

/** One sequence alone, and then ten at once, which a version with batches sends together. */
export async function drawOnMany(ids) {
  const names = Array.from({ length: 10 }, (_, index) => `s${index}`);
  print(await ids.sequence('orders').take(2), await Promise.all(names.map((name) => ids.sequence(name).next())));
  await ids.close();
}

export const ROWS = `(name, next_value, frame_size) VALUES ('orders', 7, 50), ${Array.from({ length: 10 }, (_, index) => `('s${index}', ${index + 1}00, 50)`)}`;

/** A custom type's two halves: UUID text in the program, and 16 bytes in the column. */
export const toBytes = (text) => Buffer.from(text.replaceAll('-', ''), 'hex');
export const toText = (bytes) => Buffer.from(bytes).toString('hex');
export const uuids = { take: (count) => Array.from({ length: count }, () => '00112233-4455-6677-8899-aabbccddeeff') };
