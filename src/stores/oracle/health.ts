import type { Finding } from '../frame-store.js';
import type { QualifiedName, Right, Select, Subject } from '../sql/dialect.js';
import { durabilityFindings, judge, replicationFinding, SYNC_AFTER_FAILOVER } from '../sql/findings.js';
import { raw, type Sql, sql } from '../sql/fragment.js';

export function ownerOf(schema: string | undefined): Sql | string {
  return schema ?? raw("SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA')");
}

/** COMMIT_WAIT and COMMIT_LOGGING need no check: every commit of ours names its own. */
export async function durability(select: Select, table: QualifiedName): Promise<Finding[]> {
  const [row] = await select(
    sql`SELECT t.temporary FROM all_tables t WHERE t.owner = ${ownerOf(table.schema)} AND t.table_name = ${table.name}`,
  );
  return durabilityFindings([
    {
      setting: "the table's kind",
      present: judge(row?.[0], (value) => value === 'Y'),
      message: `The table ${table.quoted} is a temporary table, whose rows end with the session.`,
      cure: 'Use an ordinary table.',
    },
  ]);
}

export async function replication(select: Select): Promise<Finding[]> {
  const [[level] = []] = await select(raw('SELECT protection_level FROM v$database'));
  if (/PROTECTION|AVAILABILITY/.test(level ?? '')) return replicationFinding('ok', `Data Guard runs at ${level}.`);
  return replicationFinding(
    'warning',
    `The protection level is ${level}. A standby, if there is one, may lack the latest frames after a failover.`,
    `Use MAXIMUM AVAILABILITY, or ${SYNC_AFTER_FAILOVER}.`,
  );
}

export async function hasRight(select: Select, right: Right, subject: Subject): Promise<boolean> {
  const { schema, name } = right === 'EXECUTE' ? subject.routine : subject.table;
  const anyRight = right === 'EXECUTE' ? 'EXECUTE ANY PROCEDURE' : `${right} ANY TABLE`;
  const rows = await select(sql`
    SELECT '1' FROM all_objects o WHERE o.owner = ${ownerOf(schema)} AND o.object_name = ${name}
      AND (o.owner = USER
        OR EXISTS (SELECT 1 FROM all_tab_privs g WHERE g.table_schema = o.owner AND g.table_name = o.object_name AND g.privilege = ${right})
        OR EXISTS (SELECT 1 FROM session_privs s WHERE s.privilege = ${anyRight}))`);
  return rows.length > 0;
}
