import type { Knex } from 'knex';
import { DIALECTS } from '../stores/dialects.js';
import type { Host, ServerTarget } from '../stores/url/target.js';

/** Opens each listed host in turn, until one takes writes. The application's side stays with that host. */
export async function openPrimary(target: ServerTarget, open: (host?: Host) => Promise<Knex>): Promise<Knex> {
  const { hosts, label } = target.origin;
  if (!hosts) return open();
  const question = `${DIALECTS[target.dialect].readOnlyQuery.render(String)} AS is_read_only`;
  let cause: unknown;
  for (const host of hosts) {
    let db: Knex | undefined;
    try {
      db = await open(host);
      const answer = await db.raw(question);
      if (Number((answer.rows ?? answer[0])[0].is_read_only) === 0) return db;
    } catch (error) {
      cause = error;
    }
    await db?.destroy();
  }
  throw new Error(`${label} has no primary. Check that every host is listed.`, { cause });
}

type GetConnection = (options: object, callback: unknown) => void;

/** Of Oracle's options Knex passes on only the login and the address, and so would drop a wallet. */
export function withAllOracleOptions(db: Knex, target: ServerTarget): Knex {
  if (target.dialect !== 'oracle') return db;
  const driver: { getConnection: GetConnection } = db.client.driver;
  const value: GetConnection = (options, callback) =>
    driver.getConnection({ ...target.connection, ...options }, callback);
  db.client.driver = Object.create(driver, { getConnection: { value } });
  return db;
}
