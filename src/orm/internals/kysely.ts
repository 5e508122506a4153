import {
  CompiledQuery,
  type DatabaseConnection,
  type Dialect,
  type Driver,
  IdentifierNode,
  type QueryResult,
  RawNode,
  ValueNode,
} from 'kysely';
import type { Access } from '../tables/connections.js';
import type { Flavour, Held, RunSql } from '../tables/flavour.js';
import { requireParts } from './patch.js';

/** What the plugin does around a query. `held` runs SQL on the query's own connection. */
export interface Hooks {
  before(query: CompiledQuery, held: Held): Promise<CompiledQuery>;
  after<Row>(
    query: CompiledQuery,
    sent: CompiledQuery,
    result: QueryResult<Row>,
    held: Held,
  ): Promise<QueryResult<Row>>;
}

const SAMPLES: Record<string, Flavour> = {
  '"a"$1': 'postgres',
  '`a`?': 'mysql',
  '"a"?': 'sqlite',
  '"a"@1': 'mssql',
  '"a":1': 'oracle',
};

/** A dialect has no name, but each writes a name and a parameter in its own way. */
export function flavourOfDialect(dialect: Dialect): Flavour | undefined {
  requireParts('kysely', {
    'Dialect.createQueryCompiler': dialect?.createQueryCompiler,
    'CompiledQuery.raw': CompiledQuery.raw,
  });
  const sample = RawNode.create(['', '', ''], [IdentifierNode.create('a'), ValueNode.create(1)]);
  return SAMPLES[dialect.createQueryCompiler().compileQuery(sample, { queryId: 'idframe' }).sql];
}

/**
 * Connections are changed in place, because a driver takes back only the very objects that it gave out.
 * Gives `access` its ways to run SQL.
 */
export function hookInto(driver: Driver, hooks: Hooks, access: Access): void {
  const runners = new WeakMap<DatabaseConnection, RunSql>();
  const [init, acquire] = [driver.init.bind(driver), driver.acquireConnection.bind(driver)];
  let started: Promise<void> | undefined;
  // A sequence may have to read a table before Kysely's first query has started the driver.
  driver.init = (...args) => {
    started ??= init(...args).catch((error: unknown) => {
      started = undefined;
      throw error;
    });
    return started;
  };
  driver.acquireConnection = async (...args) => {
    const connection = await acquire(...args);
    if (!runners.has(connection)) runners.set(connection, hookConnection(connection, hooks));
    // SQLite has one connection. While a transaction holds that, the pool gives none, but it can be read on.
    if (access.flavour === 'sqlite') access.spare = runners.get(connection);
    return connection;
  };
  access.pooled = async (text) => {
    await driver.init();
    const connection = await driver.acquireConnection();
    try {
      return await (runners.get(connection) as RunSql)(text);
    } finally {
      await driver.releaseConnection(connection);
    }
  };
}

function hookConnection(connection: DatabaseConnection, hooks: Hooks): RunSql {
  const execute = connection.executeQuery.bind(connection);
  const stream = connection.streamQuery.bind(connection);
  const held: Held = async (text) => (await execute<object>(CompiledQuery.raw(text))).rows;
  held.commitsEach = true;
  let isAutocommit = true;
  connection.executeQuery = async <Row>(query: CompiledQuery, ...rest: []): Promise<QueryResult<Row>> => {
    // A driver's own BEGIN and COMMIT pass through here too.
    const [, setting] = /^\s*set\b.*\bautocommit\s*=\s*'?(\w+)/is.exec(query.sql) ?? [];
    if (setting) held.commitsEach = isAutocommit = /^(1|on|true)$/i.test(setting);
    else if (/^\s*(begin|start transaction|savepoint)\b/i.test(query.sql)) held.commitsEach = false;
    else if (/^\s*(commit|rollback)[\s;]*$/i.test(query.sql)) held.commitsEach = isAutocommit;
    const sent = await hooks.before(query, held);
    return hooks.after(query, sent, await execute<Row>(sent, ...rest), held);
  };
  connection.streamQuery = async function* (query, ...rest) {
    yield* stream(await hooks.before(query, held), ...rest);
  };
  return held;
}
