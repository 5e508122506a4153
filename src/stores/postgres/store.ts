import type { ClientConfig } from 'pg';
import { checkInteger, checkKeys } from '../../validate.js';
import { loadDriver } from '../drivers/load.js';
import type { Attempt, FrameStore } from '../frame-store.js';
import type { Connector, Session } from '../sql/dialect.js';
import {
  connectPreferringTls,
  type DriverOptions,
  IDLE_MS,
  opened,
  resolveOptions,
  withOptions,
} from '../sql/driver.js';
import { primaryOf } from '../sql/primary.js';
import { SQL_STORE_KEYS, SqlStore, type SqlStoreOptions } from '../sql/sql-store.js';
import type { Host, Origin } from '../url/target.js';
import { postgres } from './dialect.js';
import { carryOnWithoutTls, insistOnChannelBinding } from './handshake.js';
import { identify } from './providers.js';
import { ReplicaWait } from './replicas.js';
import { PostgresSession } from './session.js';

export interface PostgresStoreOptions extends SqlStoreOptions {
  /** What `new pg.Client()` takes. */
  connection: DriverOptions;
  /** Use a frame only once this many standbys have flushed its commit. */
  waitForReplicas?: number;
}

/** A session sends one query at a time, and reads its cells as text. */
const REQUIRED = { pipeline: false, binary: false };

/**
 * A store on PostgreSQL, with the driver's own options. Leave out `origin`, which is idframe's own.
 *
 * @example
 * ```js
 * import { postgresStore } from 'idframe';
 *
 * const store = postgresStore({ connection: { connectionString: process.env.DATABASE_URL } });
 * console.log(await createAllocator({ store }).sequence('orders').next()); // 1
 * ```
 */
export function postgresStore(options: PostgresStoreOptions, origin: Origin = {}): FrameStore {
  checkKeys('postgresStore()', options, [...SQL_STORE_KEYS, 'connection', 'waitForReplicas']);
  const wanted = checkInteger('waitForReplicas', options.waitForReplicas ?? 0, 0, 100);
  const replicas = wanted > 0 ? new ReplicaWait(wanted) : undefined;

  const label = origin.label ?? postgres.title;

  async function open(attempt: Attempt, overrides: ClientConfig): Promise<Session> {
    const pg = await loadDriver('postgres');
    const client = new pg.Client(
      withOptions(await resolveOptions<ClientConfig>(options.connection), { ...REQUIRED, ...overrides }),
    );
    if (overrides.ssl) carryOnWithoutTls(client);
    if (origin.needsChannelBinding) insistOnChannelBinding(client, label);
    const session = new PostgresSession(client, replicas);
    return opened(session, session.open(), attempt);
  }

  const { hosts } = origin;
  const connect = (attempt: Attempt, host?: Host): Promise<Session> =>
    connectPreferringTls(origin, (overrides) => open(attempt, { ...host, ...overrides }));
  const connector: Connector = {
    dialect: postgres,
    label,
    idleMs: IDLE_MS,
    connect: hosts ? primaryOf({ dialect: postgres, label, hosts, connect, identify }) : connect,
    check: replicas && ((select) => replicas.checkPossible(select)),
    inspect: replicas && ((select) => replicas.inspect(select)),
  };
  return new SqlStore(connector, options, origin.schema);
}
