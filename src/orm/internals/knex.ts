import type { Knex } from 'knex';
import { saysDefault } from '../keys.js';
import { type ColumnPlace, cellsOf, type Flavour, flavourOf, placeWritten, type RunSql } from '../tables/flavour.js';
import { ensureMark, requireParts } from './patch.js';

interface Client {
  constructor: new (config: Knex.Config) => Client;
  config: Knex.Config;
  dialect: string;
  driverName: string;
  pool?: { used: { resource: unknown }[] };
  raw(text: string): Knex.Raw;
  destroy(): Promise<void>;
}

const clientOf = (knex: Knex): Client => knex.client;

/** False for a fake that has only what an insert needs. Throws for a Knex that is too old, and for anything else. */
export function isKnex(knex: Knex): boolean {
  const hasBuilder = typeof knex?.queryBuilder === 'function';
  if (typeof knex === 'function' && knex.client && !hasBuilder) return false;
  requireParts('knex', {
    'client.config': knex?.client?.config,
    'QueryBuilder.onConflict': hasBuilder && knex.queryBuilder().onConflict,
  });
  return true;
}

export function configOf(knex: Knex): Knex.Config {
  return knex?.client?.config ?? {};
}

export function dialectOf(knex: Knex): string {
  return clientOf(knex).dialect;
}

export function flavourOfKnex(knex: Knex): Flavour | undefined {
  return flavourOf(dialectOf(knex));
}

/** These drivers refuse a bigint among the values, or store NULL for it. */
export function takesBigints(knex: Knex): boolean {
  return !['mssql', 'oracledb', 'sqlite3'].includes(clientOf(knex).driverName);
}

/** One for an instance and all of its transactions, which share its configuration. */
export function sharedBy<T>(knex: Knex, name: string, make: () => T): T {
  return ensureMark(configOf(knex), `idframe.knex.${name}`, make);
}

function runnerOn(client: Client, connection?: unknown): RunSql {
  return async (text) => {
    const query = client.raw(text.replaceAll('?', '\\?'));
    const answer: unknown = await (connection ? query.connection(connection) : query);
    if (flavourOf(client.dialect) === 'mysql') return (answer as [object[]])[0];
    return Array.isArray(answer) ? answer : (answer as { rows: object[] }).rows;
  };
}

export function runnerOf(knex: Knex): RunSql {
  return runnerOn(clientOf(knex));
}

/** On a connection from outside the pool, set up as those in it are, by `searchPath` and `pool.afterCreate`. */
export async function runOnSpare(knex: Knex, text: string): Promise<readonly object[]> {
  const { config, constructor: Type, pool: inUse } = clientOf(knex);
  // A second connection to SQLite would see no open transaction's rows, and no database in memory. The first can be read on.
  if (flavourOfKnex(knex) === 'sqlite') return runnerOn(clientOf(knex), inUse?.used[0]?.resource)(text);
  const afterCreate = config.pool?.afterCreate;
  const pool = { ...(afterCreate && { afterCreate }), min: 0, max: 1 };
  const spare = new Type({ ...config, pool, postProcessResponse: undefined, log: { warn() {} } });
  try {
    return await runnerOn(spare)(text);
  } finally {
    await spare.destroy().catch(() => {});
  }
}

/** The search path of Knex's connections to PostgreSQL. Undefined if it is the one that they have at login. */
export async function searchPathOf(knex: Knex): Promise<string[] | undefined> {
  const { searchPath, pool } = configOf(knex);
  if (!pool?.afterCreate) return searchPath ? [searchPath].flat() : undefined;
  const query = "SELECT current_setting('search_path') AS path, current_user::text AS role";
  const [[path = '', role = ''] = []] = await cellsOf((text) => runOnSpare(knex, text), query);
  return namesInPath(path).map((name) => (name === '$user' ? role : name));
}

export function namesInPath(path: string): string[] {
  return [...path.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)].map(
    ([bare, quoted]) => quoted?.replaceAll('""', '"') ?? bare.toLowerCase(),
  );
}

/** The names as they reach the database, after `wrapIdentifier`. */
export function placeOf(knex: Knex, table: string, key: string): ColumnPlace {
  return placeWritten(flavourOfKnex(knex), knex.raw('??.??', [table, key]).toSQL().sql);
}

export function isDefault(value: object): boolean {
  return saysDefault((value as { sql?: unknown }).sql);
}
