import type { Finding } from '../frame-store.js';
import type { QualifiedName, Right, Select, Subject } from '../sql/dialect.js';
import { durabilityFindings, judge, replicationFinding, SYNC_AFTER_FAILOVER } from '../sql/findings.js';
import { raw, sql } from '../sql/fragment.js';

export async function durability(select: Select, table: QualifiedName): Promise<Finding[]> {
  const [[delayed, schemaOnly, database] = []] = await select(sql`
    SELECT (SELECT d.delayed_durability FROM sys.databases d WHERE d.name = DB_NAME()),
      (SELECT t.durability FROM sys.tables t WHERE t.object_id = OBJECT_ID(${table.quoted})), DB_NAME()`);
  return durabilityFindings([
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

export async function replication(select: Select): Promise<Finding[]> {
  const [[replica] = []] = await select(raw('SELECT d.replica_id FROM sys.databases d WHERE d.name = DB_NAME()'));
  if (!replica) return replicationFinding('ok', 'The database is in no availability group.');
  return replicationFinding(
    'warning',
    'The database is in an availability group, and a forced failover can lose the latest frames.',
    `Fail over only to a synchronized replica, or ${SYNC_AFTER_FAILOVER}.`,
  );
}

export async function hasRight(select: Select, right: Right, subject: Subject): Promise<boolean | undefined> {
  const object = right === 'EXECUTE' ? subject.routine : subject.table;
  const column = right === 'UPDATE' ? sql`, ${subject.valueColumn}, 'COLUMN'` : raw('');
  const [row] = await select(sql`SELECT HAS_PERMS_BY_NAME(${object.quoted}, 'OBJECT', ${right}${column})`);
  return judge(row?.[0], (value) => value === '1');
}
