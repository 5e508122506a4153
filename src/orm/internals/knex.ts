import type { Knex } from 'knex';
import { splitName } from '../../stores/sql/names.js';
import { saysDefault } from '../keys.js';
import { type ColumnPlace, type Flavour, flavourOf, type RunSql } from '../tables/flavour.js';
import { ensureMark, requireParts } from './patch.js';

interface Client {
  constructor: new (config: Knex.Config) => Client;
  config: Knex.Config;
  dialect: string;
  driverName: string;
  raw(text: string): PromiseLike<unknown>;
  destroy(): Promise<void>;
}

const clientOf = (knex: Knex): Client => knex.client;

export function checkKnex(knex: Knex): void {
  const parts = {
    'client.config': knex?.client?.config,
    'QueryBuilder.onConflict': typeof knex?.queryBuilder === 'function' && knex.queryBuilder().onConflict,
  };
  requireParts('knex', parts);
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

function runnerOn(client: Client): RunSql {
  return async (text) => {
    const answer = await client.raw(text.replaceAll('?', '\\?'));
    if (flavourOf(client.dialect) === 'mysql') return (answer as [object[]])[0];
    return Array.isArray(answer) ? answer : (answer as { rows: object[] }).rows;
  };
}

export function runnerOf(knex: Knex): RunSql {
  return runnerOn(clientOf(knex));
}

export interface SpareConnection {
  run: RunSql;
  close(): Promise<void>;
}

/** A connection from outside the pool, set up as those in it are, by `searchPath` and `pool.afterCreate`. */
export function spareConnection(knex: Knex): SpareConnection {
  const { config, constructor: Type } = clientOf(knex);
  const afterCreate = config.pool?.afterCreate;
  const pool = { ...(afterCreate && { afterCreate }), min: 0, max: 1 };
  const spare = new Type({ ...config, pool, postProcessResponse: undefined, log: { warn() {} } });
  return { run: runnerOn(spare), close: () => spare.destroy().catch(() => {}) };
}

export async function runOnSpare(knex: Knex, text: string): Promise<readonly object[]> {
  const { run, close } = spareConnection(knex);
  try {
    return await run(text);
  } finally {
    await close();
  }
}

/** The names as they reach the database, after `wrapIdentifier`. */
export function placeOf(knex: Knex, table: string, key: string): ColumnPlace {
  const written = knex.raw('??.??', [table, key]).toSQL().sql;
  const [column = key, name = table, schema] = splitName('The table', written, 2, 4)
    .map(({ text }) => text)
    .reverse();
  return { schema, table: name, column };
}

export function isDefault(value: object): boolean {
  return saysDefault((value as { sql?: unknown }).sql);
}
