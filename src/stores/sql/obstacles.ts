import { messageOf, show } from '../../errors.js';
import type { Layout } from '../../layouts/layout.js';
import type { Attempt, Finding } from '../frame-store.js';
import { measureKeyColumn } from './catalog.js';
import type { CounterTable, NamedRow } from './counter-table.js';
import type { Database } from './database.js';
import { isFault } from './faults.js';

const PAGE = 1000;

/** For `doctor`: what in the table's rows would stop a draw. It only reads. */
export async function obstacles(
  database: Database,
  table: CounterTable,
  layout: Layout,
  attempt: Attempt,
): Promise<Finding[]> {
  try {
    const rows = await allRows(table, attempt);
    const inRows = [...countFindings(table, layout, rows), ...infancyFindings(layout, rows)];
    return [...inRows, ...(await widthFindings(database, table, attempt))];
  } catch (error) {
    // A missing table and missing rights have findings of their own.
    const isReported =
      isFault(error, 'missing-table') || (isFault(error, 'denied') && !/row-level/.test(String(error)));
    return isReported ? [] : [{ level: 'danger', check: 'table', message: messageOf(error) }];
  }
}

async function allRows(table: CounterTable, attempt: Attempt): Promise<NamedRow[]> {
  const rows: NamedRow[] = [];
  for (let after: string | undefined; ; after = rows.at(-1)?.name) {
    const page = await table.list({ after, limit: PAGE }, attempt);
    rows.push(...page);
    if (page.length < PAGE) return rows;
    // This throws if the page ends between two rows of one name.
    await table.read(rows.at(-1)?.name ?? '', attempt);
  }
}

function countFindings({ name: table }: CounterTable, { keyColumn }: Layout, rows: NamedRow[]): Finding[] {
  const check = 'table';
  if (keyColumn === undefined && rows.length === 0) {
    const cure = 'Let the system that owns the table make it, or run "idframe create".';
    return [{ level: 'danger', check, message: `The table ${table.quoted} has no row.`, cure }];
  }
  const counts = new Map<string, number>();
  for (const { name } of rows) counts.set(name, (counts.get(name) ?? 0) + 1);
  return [...counts]
    .filter(([, count]) => count > 1)
    .map(([name, count]) => ({
      level: 'danger',
      check,
      message: `Sequence ${show(name)} has ${count} rows in ${table.quoted}, so every draw is refused.`,
      cure: `Keep the highest${keyColumn === undefined ? ", or name the layout's keyColumn" : ''}.`,
    }));
}

function infancyFindings({ infancy }: Layout, rows: NamedRow[]): Finding[] {
  return rows.flatMap(({ name, stored }): Finding[] => {
    const objection = infancy && stored < infancy.settled ? infancy.objection(stored) : undefined;
    const message = `The row of sequence ${show(name)} cannot be shared safely: ${objection?.reason}`;
    return objection ? [{ level: 'danger', check: 'table', message }] : [];
  });
}

async function widthFindings(database: Database, table: CounterTable, attempt: Attempt): Promise<Finding[]> {
  const { dialect } = database;
  const column = `${dialect.quote(table.name.name)}.${dialect.quote(table.valueColumn)}`;
  const measured = await database
    .reading(attempt, (select) => measureKeyColumn(dialect, select, column, table.name.schema))
    // Some systems keep their counter as text, which has no such end.
    .catch(() => undefined);
  // A full 64-bit counter shows in its sequence's headroom.
  if (measured?.largest === undefined || measured.capacity >= 2n ** 63n - 1n) return [];
  const { largest, capacity, type } = measured;
  if (largest * 100n < capacity * 99n) return [];
  const message = `The counter column ${column} (${type}) holds ${largest}, and ends at ${capacity}.`;
  return [{ level: 'danger', check: 'table', message, cure: 'Widen it to BIGINT.' }];
}
