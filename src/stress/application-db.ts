import '../stores/all.js';
import type { Database } from 'better-sqlite3';
import knex, { type Knex } from 'knex';
import { connectPreferringTls } from '../stores/sql/driver.js';
import { parseTarget } from '../stores/url/parse.js';
import type { SqlTarget } from '../stores/url/target.js';
import { openPrimary, withAllOracleOptions } from './places.js';

const CLIENTS = { postgres: 'pg', mysql: 'mysql2', mssql: 'mssql', oracle: 'oracledb' };
/** Knex would print to standard output, and every failure is counted or thrown anyway. */
const SILENT: Knex.Logger = { warn() {}, error() {}, deprecate() {} };

/** The command has refused every other kind before a run starts. */
export function databaseOf(url: string): SqlTarget {
  return parseTarget(url) as SqlTarget;
}

export function schemaOf(url: string): string | undefined {
  const target = databaseOf(url);
  return target.dialect === 'sqlite' ? undefined : target.origin.schema;
}

/** The application's side of a run, connected. */
export async function openApplicationDb(target: SqlTarget, connections: number): Promise<Knex> {
  if (target.dialect === 'sqlite') {
    // The driver's wait for a lock blocks the thread, so a second connection could wait for the first for ever.
    const pool = { min: 1, max: 1, afterCreate: tuneSqlite };
    return warmedUp(
      knex({
        client: 'better-sqlite3',
        connection: { filename: target.path },
        useNullAsDefault: true,
        pool,
        log: SILENT,
      }),
      1,
    );
  }
  return openPrimary(target, (host) =>
    connectPreferringTls(target.origin, async (overrides) => {
      const connection = { ...target.connection, ...host, ...overrides } as Knex.StaticConnectionConfig;
      const pool = { min: 0, max: connections };
      const db = knex({
        client: CLIENTS[target.dialect],
        connection,
        pool,
        log: SILENT,
        acquireConnectionTimeout: 20_000,
      });
      // One connection finds out about TLS, since MySQL bars a host that breaks off many handshakes.
      return warmedUp(await warmedUp(withAllOracleOptions(db, target), 1), connections);
    }),
  );
}

function tuneSqlite(connection: Database, done: (error: null) => void): void {
  connection.pragma('busy_timeout = 20000');
  done(null);
}

/** Connecting is no part of the measured time. */
async function warmedUp(db: Knex, connections: number): Promise<Knex> {
  const opened = await Promise.allSettled(Array.from({ length: connections }, () => db.client.acquireConnection()));
  for (const result of opened) if (result.status === 'fulfilled') await db.client.releaseConnection(result.value);
  const failure = opened.find((result) => result.status === 'rejected');
  if (!failure) return db;
  await db.destroy();
  throw failure.reason;
}
