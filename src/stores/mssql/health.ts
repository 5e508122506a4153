import { show } from '../../errors.js';
import type { Finding } from '../frame-store.js';
import type { QualifiedName, Right, Select, Subject } from '../sql/dialect.js';
import { durabilityFindings, judge, replicationFinding, SYNC_AFTER_FAILOVER } from '../sql/findings.js';
import { raw, sql } from '../sql/fragment.js';
import { IS_BABELFISH } from './scripts.js';

export async function durability(select: Select, table: QualifiedName): Promise<Finding[]> {
  const [[delayed, schemaOnly, database, babelfish, trigger] = []] = await select(sql`
    SELECT (SELECT d.delayed_durability FROM sys.databases d WHERE d.name = DB_NAME()),
      (SELECT t.durability FROM sys.tables t WHERE t.object_id = OBJECT_ID(${table.quoted})), DB_NAME(),
      CASE WHEN ${raw(IS_BABELFISH)} THEN 1 ELSE 0 END,
      (SELECT MIN(g.name) FROM sys.triggers g
        WHERE g.parent_id = OBJECT_ID(${table.quoted}) AND g.is_instead_of_trigger = 1 AND g.is_disabled = 0
          AND COALESCE(OBJECTPROPERTY(g.object_id, 'ExecIsUpdateTrigger'), 1) = 1)`);
  return durabilityFindings([
    {
      setting: 'the kind of server',
      present: babelfish === '1',
      message: 'This is Babelfish, which ignores lock hints and can report a counter from before its update.',
      cure: 'Connect to its PostgreSQL port, with a postgres:// URL.',
    },
    {
      setting: "the table's triggers",
      present: Boolean(trigger),
      message: `The INSTEAD OF trigger ${show(trigger)} stands in for every update of ${table.quoted}, which is then not atomic.`,
      cure: 'Drop it, or make it an AFTER trigger.',
    },
    {
      setting: 'DELAYED_DURABILITY',
      present: judge(delayed, (value) => value === '2'),
      message: 'DELAYED_DURABILITY is FORCED, so a commit returns before it is on disk.',
      cure: 'Run ALTER DATABASE CURRENT SET DELAYED_DURABILITY = ALLOWED.',
    },
    {
      setting: "the table's durability",
      present: database === 'tempdb' || table.name.startsWith('#') || judge(schemaOnly, (value) => value === '1'),
      message: `The table ${table.quoted} is temporary or SCHEMA_ONLY, so a restart empties it.`,
      cure: 'Use an ordinary table in an ordinary database.',
    },
  ]);
}

/** Azure SQL Database, which has neither mirroring nor msdb to ask about. */
const AZURE_EDITION = '5';

export async function replication(select: Select): Promise<Finding[]> {
  const [[replica, recovery, edition] = []] = await select(
    raw(`SELECT d.replica_id, d.recovery_model_desc, CAST(SERVERPROPERTY('EngineEdition') AS INT)
      FROM sys.databases d WHERE d.name = DB_NAME()`),
  );
  const atRisk = (copy: string, cure: string): Finding[] =>
    replicationFinding('warning', `${copy} can lose the latest frames.`, `${cure} ${SYNC_AFTER_FAILOVER}.`);
  if (edition === AZURE_EDITION)
    return atRisk('Azure keeps each commit within a region, but a forced geo-failover', 'If you have a geo-replica,');
  const synchronized = 'Fail over only to a synchronized replica, or';
  if (replica) return atRisk('The database is in an availability group, and a forced failover', synchronized);
  if (recovery === 'SIMPLE')
    return replicationFinding('ok', 'The recovery model is SIMPLE, so the database is neither mirrored nor shipped.');
  const [[safety] = []] = await select(
    raw('SELECT m.mirroring_safety_level_desc FROM sys.database_mirroring m WHERE m.database_id = DB_ID()'),
  );
  if (safety) return atRisk(`The database is mirrored with safety ${safety}, and forced service`, synchronized);
  // Only administrators may read msdb's list of shipped databases, and a script can ship logs without it.
  return atRisk(
    `The recovery model is ${recovery}. If the log is shipped, a failover to that copy`,
    'If you ship logs,',
  );
}

export async function hasRight(select: Select, right: Right, subject: Subject): Promise<boolean | undefined> {
  const object = right === 'EXECUTE' ? subject.routine : subject.table;
  const column = right === 'UPDATE' ? sql`, ${subject.valueColumn}, 'COLUMN'` : raw('');
  const [row] = await select(sql`SELECT HAS_PERMS_BY_NAME(${object.quoted}, 'OBJECT', ${right}${column})`);
  return judge(row?.[0], (value) => value === '1');
}
