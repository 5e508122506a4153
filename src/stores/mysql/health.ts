import type { Finding } from '../frame-store.js';
import type { QualifiedName, Right, Select, Subject } from '../sql/dialect.js';
import { durabilityFindings, judge, replicationFinding, SYNC_AFTER_FAILOVER } from '../sql/findings.js';
import { join, raw, type Sql, sql } from '../sql/fragment.js';

/** The rights are checked before the columns or the arguments that a statement leaves out. */
const INCOMPLETE = [1364, 1318];
const DENIED = [1142, 1143, 1305, 1370];

export function backtick(identifier: string): string {
  return `\`${identifier.replaceAll('`', '``')}\``;
}

function schemaOf({ schema }: QualifiedName): Sql | string {
  return schema ?? raw('DATABASE()');
}

/** SHOW leaves out what a server does not have, where `@@name` would fail. */
async function variables(select: Select, names: string[]): Promise<Record<string, string | undefined>> {
  return Object.fromEntries(await select(sql`SHOW GLOBAL VARIABLES WHERE Variable_name IN (${join(names)})`));
}

export async function durability(select: Select, table: QualifiedName): Promise<Finding[]> {
  const settings = await variables(select, [
    'innodb_flush_log_at_trx_commit',
    'log_bin',
    'sync_binlog',
    'wsrep_on',
    'version',
  ]);
  const [[engine, transactional] = []] = await select(sql`
    SELECT t.engine, e.transactions FROM information_schema.tables t JOIN information_schema.engines e ON e.engine = t.engine
    WHERE t.table_schema = ${schemaOf(table)} AND t.table_name = ${table.name}`);
  const flush = settings.innodb_flush_log_at_trx_commit;
  // TiDB commits through Raft, and has these settings only for show.
  const usesInnodb = !settings.version?.includes('TiDB');
  const isNdb = /^ndb/i.test(engine ?? '');
  return durabilityFindings([
    {
      setting: 'innodb_flush_log_at_trx_commit',
      present: usesInnodb && judge(flush, (value) => value === '0' || value === '2'),
      message: `innodb_flush_log_at_trx_commit is ${flush}, so the log is flushed only about once a second.`,
      cure: 'Set it to 1.',
    },
    {
      setting: 'sync_binlog',
      present: usesInnodb && settings.log_bin === 'ON' && judge(settings.sync_binlog, (value) => value !== '1'),
      message: `sync_binlog is ${settings.sync_binlog}, and recovery rolls back what the binary log lacks.`,
      cure: 'Set it to 1.',
    },
    {
      setting: 'wsrep_on',
      present: settings.wsrep_on === 'ON',
      message: 'wsrep_on is set, and a Galera cluster can lose commits that it has acknowledged.',
      cure: 'Keep the counters on a server outside the cluster.',
    },
    {
      setting: "the table's engine",
      ifUnknown: {
        message: "The table does not exist yet, or this account cannot read the table's engine.",
        cure: 'Check again once it exists, or ask the DBA.',
      },
      present: isNdb || judge(transactional, (value) => value !== 'YES'),
      message: `The table ${table.quoted} uses the engine ${engine}, which ${isNdb ? 'acknowledges a commit before it is on disk' : 'has no transactions'}.`,
      cure: `Run ALTER TABLE ${table.quoted} ENGINE = InnoDB.`,
    },
  ]);
}

/** Several proxies may lead to one server, and every node of TiDB takes writes. */
export async function identify(select: Select): Promise<string> {
  const { version, ...server } = await variables(select, ['version', 'hostname', 'port', 'server_id', 'server_uuid']);
  return version?.includes('TiDB') ? 'TiDB' : JSON.stringify(server);
}

export async function replication(select: Select): Promise<Finding[]> {
  const settings = await variables(select, ['log_bin', 'rpl_semi_sync_master_enabled', 'rpl_semi_sync_source_enabled']);
  if (settings.log_bin !== 'ON') return replicationFinding('ok', 'The binary log is off, so there is no replica.');
  const semiSynchronous = [settings.rpl_semi_sync_master_enabled, settings.rpl_semi_sync_source_enabled].includes('ON');
  const message = semiSynchronous
    ? 'Semi-synchronous replication turns asynchronous after a time-out, so a promoted replica may lack the latest frames.'
    : 'The binary log is on. A replica, if there is one, may lack the latest frames when promoted.';
  return replicationFinding('warning', message, `If you fail over, ${SYNC_AFTER_FAILOVER}.`);
}

/** Rights may come through roles, which the catalog hides. These statements check them, and run nothing. */
export async function hasRight(
  select: Select,
  right: Right,
  { table, valueColumn, routine }: Subject,
): Promise<boolean> {
  const column = backtick(valueColumn);
  const statements = {
    EXECUTE: `CALL ${routine.quoted}()`,
    SELECT: `EXPLAIN SELECT ${column} FROM ${table.quoted}`,
    UPDATE: `EXPLAIN UPDATE ${table.quoted} SET ${column} = 0 WHERE 1 = 0`,
    INSERT: `EXPLAIN INSERT INTO ${table.quoted} (${column}) SELECT 0 FROM DUAL WHERE 1 = 0`,
  };
  try {
    await select(raw(statements[right]));
    return true;
  } catch (error) {
    if (INCOMPLETE.includes((error as { errno: number }).errno)) return true;
    if (DENIED.includes((error as { errno: number }).errno)) return false;
    throw error;
  }
}
