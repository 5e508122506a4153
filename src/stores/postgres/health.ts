import type { Finding } from '../frame-store.js';
import type { QualifiedName, Right, Select, Subject } from '../sql/dialect.js';
import { durabilityFindings, type Hazard, judge, replicationFinding, SYNC_AFTER_FAILOVER } from '../sql/findings.js';
import { raw, type Sql, sql } from '../sql/fragment.js';
import { OWN_STORAGE } from './providers.js';

/** `to_regclass` would throw for a schema that the account may not use; the catalog itself is open to all. */
function isTable({ schema, name }: QualifiedName): Sql {
  const inSchema =
    schema === undefined
      ? raw('pg_table_is_visible(c.oid)')
      : sql`c.relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = ${schema})`;
  return sql`c.relname = ${name} AND ${inSchema}`;
}

export const IS_READ_ONLY = raw("(current_setting('transaction_read_only') = 'on')::int");

export async function safety(
  select: Select,
  table: QualifiedName,
): Promise<{ readOnly: boolean; durability: Finding[] }> {
  const [[readOnly, provider, fsync, fullPageWrites, kind, unlogged] = []] = await select(sql`
    SELECT ${IS_READ_ONLY}, ${OWN_STORAGE}, current_setting('fsync', true), current_setting('full_page_writes', true), c.relkind,
      (SELECT count(*) FROM pg_class p WHERE p.relpersistence <> 'p'
        AND (p.oid = c.oid OR p.oid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = c.oid)))
    FROM (SELECT 1) one LEFT JOIN pg_class c ON ${isTable(table)}`);
  const durability = durabilityFindings([
    ...(provider ? [storageHazard(provider)] : diskHazards(fsync, fullPageWrites)),
    {
      setting: "the table's logging",
      present: kind === 'v' || kind === 'f' ? undefined : unlogged !== '0',
      message: `The table ${table.quoted} is unlogged, so a crash empties it.`,
      cure: `Run ALTER TABLE ${table.quoted} SET LOGGED.`,
    },
  ]);
  return { readOnly: readOnly === '1', durability };
}

function diskHazards(fsync: string | null | undefined, fullPageWrites: string | null | undefined): Hazard[] {
  return [
    {
      setting: 'fsync',
      present: judge(fsync, (value) => value === 'off'),
      message: 'fsync is off.',
      cure: 'Set fsync = on in postgresql.conf.',
    },
    {
      setting: 'full_page_writes',
      level: 'warning',
      present: judge(fullPageWrites, (value) => value === 'off'),
      message: 'full_page_writes is off.',
      cure: 'Turn it on, unless the file system never tears a page.',
    },
  ];
}

function storageHazard(provider: string): Hazard {
  return {
    setting: `${provider}'s own storage`,
    level: 'warning',
    present: provider === 'YugabyteDB',
    message:
      'By default YugabyteDB can lose a commit if most nodes lose power together, and SQL cannot read that flag.',
    cure: 'Run the tablet servers with --durable_wal_write=true.',
  };
}

export interface Standbys {
  /** False where the account may not see how far they are. */
  visible: boolean;
  connected: number;
  /** Of those, how many have flushed the position asked about. */
  flushed: number;
}

/** Subscribers, base backups and log archivers are listed beside standbys, but cannot be promoted. */
export async function countStandbys(select: Select, position = '0/0'): Promise<Standbys> {
  const [[visible, connected, flushed] = []] = await select(sql`
    SELECT pg_has_role('pg_read_all_stats', 'USAGE'), count(*), count(*) FILTER (WHERE flush_lsn >= ${position}::pg_lsn)
    FROM pg_stat_replication r
    WHERE (r.state IS NULL OR r.replay_lsn IS NOT NULL)
      AND NOT EXISTS (SELECT 1 FROM pg_replication_slots s WHERE s.active_pid = r.pid AND s.slot_type = 'logical')`);
  return { visible: visible === 't', connected: Number(connected), flushed: Number(flushed) };
}

export async function replication(select: Select): Promise<Finding[]> {
  const [[provider, synchronous] = []] = await select(
    sql`SELECT ${OWN_STORAGE}, current_setting('synchronous_standby_names', true)`,
  );
  if (provider) {
    const message = `${provider} replicates each commit by itself. A branch, a restore or a copy in another region may lack the latest frames.`;
    return replicationFinding('ok', message);
  }
  const { connected } = await countStandbys(select);
  if (synchronous && connected === 0) {
    const message = 'synchronous_standby_names is set, but no standby is connected, so every commit waits.';
    return replicationFinding('danger', message, 'Start the standby, or clear the setting.');
  }
  if (synchronous)
    return replicationFinding('ok', 'Commits wait for a synchronous standby. Fail over only to that one.');
  if (connected === 0) return replicationFinding('ok', 'No standby is connected.');
  return replicationFinding(
    'warning',
    `${connected} asynchronous standby(s) may lack the latest frames when promoted.`,
    `Set waitForReplicas: ${connected}, or ${SYNC_AFTER_FAILOVER}.`,
  );
}

export async function hasRight(
  select: Select,
  right: Right,
  { table, valueColumn, routine }: Subject,
): Promise<boolean> {
  const signature = `${routine.quoted}(text, bigint, bigint, bigint, integer, bigint)`;
  const queries: Record<Right, Sql> = {
    SELECT: sql`has_column_privilege(${table.quoted}::text, ${valueColumn}::text, 'SELECT')`,
    UPDATE: sql`has_column_privilege(${table.quoted}::text, ${valueColumn}::text, 'UPDATE')`,
    INSERT: sql`has_table_privilege(${table.quoted}::text, 'INSERT')`,
    EXECUTE: sql`has_function_privilege(to_regprocedure(${signature}), 'EXECUTE')`,
  };
  const [row] = await select(sql`SELECT ${queries[right]}`);
  return row?.[0] === 't';
}
