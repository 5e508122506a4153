import { DEFAULT_FRAME_SIZE } from '../../limits.js';
import type { Attempt, SequenceDefinition } from '../../stores/frame-store.js';
import type { Select, Session } from '../../stores/sql/dialect.js';
import { isFault, translate } from '../../stores/sql/faults.js';
import { join, raw, sql } from '../../stores/sql/fragment.js';
import type { SqlStore } from '../../stores/sql/sql-store.js';

/**
 * Makes a row under a lock that all instances take for its name. Resolves to whether
 * it did, or to undefined if `isStillNeeded` said no. All is done on one connection, since a pooler may give no second.
 */
export async function makeRowUnderLock(
  store: SqlStore,
  name: string,
  { start = 1n, frameSize = DEFAULT_FRAME_SIZE, max }: SequenceDefinition,
  attempt: Attempt,
  isStillNeeded: (select: Select) => Promise<boolean>,
): Promise<boolean | undefined> {
  const { database, table } = store.place;
  const columns = `name, next_value, frame_size${max === undefined ? '' : ', max_value'}`;
  const values = join([name, start, BigInt(frameSize), ...(max === undefined ? [] : [max])]);
  const insert = sql`INSERT INTO ${raw(`${table.quoted} (${columns})`)} VALUES (${values}) ON CONFLICT DO NOTHING RETURNING 1`;
  async function make(session: Session): Promise<boolean | undefined> {
    const select: Select = (query) => session.select(query, attempt);
    await select(
      sql`BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(hashtext('idframe'), hashtext(${name}))`,
    );
    const isMade = (await isStillNeeded(select)) ? (await select(insert)).length > 0 : undefined;
    await session.commit?.([raw('COMMIT')], attempt);
    return isMade;
  }
  // The pool would keep the connection after some of the driver's own errors, and with it the open transaction.
  const tryOnce = (): Promise<boolean | undefined> =>
    database.writing(attempt, (session) =>
      make(session).catch((error: unknown) => Promise.reject(translate(database.connector, error, true))),
    );
  try {
    return await tryOnce();
  } catch (error) {
    if (!isFault(error, 'missing-table')) throw error;
  }
  await store.createTable(attempt);
  return tryOnce();
}
