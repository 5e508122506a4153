import { PostgresServer } from '../test/support/postgres-server.js';
import type { Bench } from './results.js';

/** A PostgreSQL of our own, with its default, durable settings. It is removed afterwards, also on Ctrl-C. */
export async function withPostgres(work: (bench: Bench) => Promise<void>): Promise<void> {
  const server = await PostgresServer.create();
  process.once('SIGINT', () => server.destroy().finally(() => process.exit(130)));
  try {
    await work({ url: server.url, query: (text) => server.query(text) });
  } finally {
    await server.destroy();
  }
}
