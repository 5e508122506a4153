import { messageOf } from '../../errors.js';
import type { Attempt, Finding } from '../frame-store.js';
import { recogniseTables } from './catalog.js';
import type { Database } from './database.js';
import type { Right, Select, Subject } from './dialect.js';
import { isFault } from './faults.js';
import { raw } from './fragment.js';

export interface Inspection extends Subject {
  own: boolean;
  procedure: boolean;
}

/** The store's part of `idframe doctor`. It only reads. */
export async function inspect(database: Database, subject: Inspection, attempt: Attempt): Promise<Finding[]> {
  const { dialect, connector } = database;
  const orUnknown = (check: string, look: (select: Select) => Promise<Finding[]>): Promise<Finding[]> =>
    database.reading(attempt, look).catch((error: unknown) => [{ level: 'unknown', check, message: messageOf(error) }]);

  let readOnly: boolean;
  try {
    readOnly = await database.reading(attempt, (select) => database.isReadOnly(select));
  } catch (error) {
    // A SQLite file that nothing has made yet.
    if (isFault(error, 'missing-table')) return [missingTable(database, subject)];
    throw error;
  }
  const connection: Finding = readOnly
    ? {
        level: 'danger',
        check: 'connection',
        message: `${connector.label} is read-only.`,
        cure: 'Point the URL at the primary.',
      }
    : { level: 'ok', check: 'connection', message: `Connected to ${connector.label}.` };
  const { table } = subject;
  const missing = !subject.procedure && (await isMissing(database, subject, attempt));
  return [
    connection,
    ...(missing
      ? [missingTable(database, subject)]
      : await orUnknown('rights', (select) => rights(database, select, subject))),
    ...(await orUnknown('durability', (select) => dialect.durability(select, table))),
    ...(await orUnknown('replication', (select) => connector.inspect?.(select) ?? dialect.replication(select))),
    ...(await orUnknown('other systems', (select) => recogniseTables(dialect, select, table.schema, table.name))),
  ];
}

async function isMissing(database: Database, { table }: Subject, attempt: Attempt): Promise<boolean> {
  try {
    await database.reading(attempt, (select) => select(raw(`SELECT 1 FROM ${table.quoted} WHERE 1 = 0`)));
    return false;
  } catch (error) {
    return isFault(error, 'missing-table');
  }
}

function missingTable({ dialect }: Database, { table, own }: Inspection): Finding {
  // Oracle gives one error for both.
  const orHidden = dialect.name === 'oracle' ? ', or the account has no right on it' : '';
  const message = `The table ${table.quoted} does not exist${orHidden}.`;
  return own
    ? {
        level: 'warning',
        check: 'table',
        message,
        cure: 'It is made at first use if the account may create tables; else run the scripts from "idframe sql".',
      }
    : {
        level: 'danger',
        check: 'table',
        message,
        cure: "Check the layout's table name. idframe never creates another system's table.",
      };
}

async function rights({ dialect }: Database, select: Select, subject: Inspection): Promise<Finding[]> {
  const needed: Right[] = subject.procedure
    ? ['EXECUTE']
    : ['SELECT', 'UPDATE', ...(subject.own ? ['INSERT' as const] : [])];
  const object = subject.procedure ? subject.routine.quoted : subject.table.quoted;
  const findings: Finding[] = [];
  const held: Right[] = [];
  for (const right of needed) {
    const answer = await dialect.hasRight(select, right, subject);
    if (answer) held.push(right);
    else if (answer === undefined) {
      findings.push({
        level: 'unknown',
        check: 'rights',
        message: `Cannot tell whether the account has ${right} on ${object}.`,
      });
    } else {
      findings.push({
        level: right === 'INSERT' ? 'warning' : 'danger',
        check: 'rights',
        message: `The account lacks ${right} on ${object}.`,
        cure:
          right === 'INSERT'
            ? 'Grant it, or have new sequences made with "idframe create".'
            : 'Grant it; "idframe sql" prints the grants.',
      });
    }
  }
  if (held.length > 0)
    findings.unshift({ level: 'ok', check: 'rights', message: `The account has ${held.join(', ')} on ${object}.` });
  return findings;
}
