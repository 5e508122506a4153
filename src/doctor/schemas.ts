import { hasCode, messageOf, show } from '../errors.js';
import type { Finding, FrameStore } from '../index.js';
import { greater, type IdsLeft, overlap } from '../limits.js';
import type { Attempt } from '../stores/frame-store.js';
import { findColumn } from '../stores/sql/catalog.js';
import type { Dialect, DialectName, QualifiedName, Select } from '../stores/sql/dialect.js';
import { raw, sql } from '../stores/sql/fragment.js';
import { qualify } from '../stores/sql/names.js';
import { isOnSql } from '../stores/sql/place.js';
import type { WriteCommand } from './command.js';
import type { KeyCheck } from './sequences.js';

const check = 'schemas';

/** Each selects every table's schema and name, and 1 if the name alone leads to it. */
const TABLES: Partial<Record<DialectName, string>> = {
  postgres: `SELECT n.nspname, t.relname, pg_table_is_visible(t.oid)::int FROM pg_class t
    JOIN pg_namespace n ON n.oid = t.relnamespace WHERE t.relkind IN ('r', 'p') AND n.nspname !~ '^pg_|^information_schema$'`,
  mysql: `SELECT table_schema, table_name, table_schema = DATABASE() FROM information_schema.tables WHERE table_type = 'BASE TABLE'`,
  mssql: `SELECT TABLE_SCHEMA, TABLE_NAME, CASE WHEN TABLE_SCHEMA = SCHEMA_NAME() THEN 1 ELSE 0 END FROM INFORMATION_SCHEMA.TABLES`,
  oracle: `SELECT owner, table_name, CASE WHEN owner = SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA') THEN 1 ELSE 0 END FROM all_tables`,
};

interface Table {
  schema: string;
  isVisible: boolean;
}

interface Counter extends IdsLeft {
  table: QualifiedName;
}

export interface SchemaReport {
  findings: Finding[];
  /** For each name that has no row here: the table of counters in which it has one that can feed its column. */
  elsewhere?: Map<string, string>;
}

function pushTo<T>(lists: Map<string, T[]>, key: string, item: T): void {
  if (!lists.get(key)?.push(item)) lists.set(key, [item]);
}

/** Rows in ranges of their own, as regions have them, cannot meet. */
function overlapping(counters: Counter[]): Counter[] {
  return counters.filter((a) => counters.some((b) => a !== b && overlap(a, b)));
}

/**
 * A row can feed a table unless its own schema has another of that name. `homes` are the schemas with such a table,
 * and `target` is the one that the user named.
 */
function feeding(all: Counter[], homes: Table[], target: string | undefined): { fed?: string; counters: Counter[] } {
  const fed = target ?? (homes.length === 1 ? homes[0] : homes.find(({ isVisible }) => isVisible))?.schema;
  const isTaken = ({ table }: Counter): boolean =>
    homes.some(({ schema }) => schema === table.schema && schema !== fed);
  const counters = all.filter((counter) => !isTaken(counter));
  // With the table unknown, a row that is beside none could meet any other.
  return { fed, counters: fed === undefined && counters.length > 0 ? all : counters };
}

function elsewhereFinding(name: string, { table, next }: Counter): Finding {
  const message = `${show(name)} has no row here, but one in ${table.quoted} (at ${next}) that can feed its column.`;
  return { level: 'warning', check, message, cure: `If it does, make no second row: give that table as --table.` };
}

function rivalFindings(
  dialect: Dialect,
  name: string,
  counters: Counter[],
  fed: string | undefined,
  command: WriteCommand,
): Finding[] {
  const rivals = overlapping(counters);
  if (rivals.length === 0) return [];
  const listed = rivals.slice(0, 10).map(({ table, next }) => `${table.quoted} (at ${next})`);
  const message = `${show(name)} has a row in ${rivals.length} tables of counters: ${listed.join(', ')}.`;
  if (fed === undefined) {
    return [
      { level: 'unknown', check, message, cure: 'To see if they can feed one column, add --from NAME=TABLE.COLUMN.' },
    ];
  }
  const kept = (rivals.find(({ table }) => table.schema === fed) ?? (rivals[0] as Counter)).table.quoted;
  const raise = command('advance', [name], { to: rivals.map(({ next }) => next).reduce(greater), table: kept });
  return [
    {
      // Other schemas are most often those of applications that have nothing to do with each other.
      level:
        dialect.name === 'postgres' && [fed, ...rivals.map(({ table }) => table.schema)].includes('public')
          ? 'danger'
          : 'warning',
      check,
      message: `${message} They can feed one column in the schema ${show(fed)}, and would issue the same IDs.`,
      cure: `If they do: stop all that draw on it, give them the table ${kept}, delete its other rows, and run: ${raise}`,
    },
  ];
}

/** For each sequence of this store's: its rows in other schemas' tables of counters, where they can feed one column. */
export async function checkSchemas(
  store: FrameStore,
  names: string[],
  columns: KeyCheck[],
  command: WriteCommand,
  attempt: Attempt,
): Promise<SchemaReport> {
  const place = isOnSql(store) ? store.place : undefined;
  const query = place && !store.isForeign && TABLES[place.database.dialect.name];
  if (!query) return { findings: [] };
  const { database, table } = place;
  const [defaultSchema] = place.schemas;
  const { dialect } = database;
  const reading = <T>(work: (select: Select) => Promise<T>): Promise<T> => database.reading(attempt, work);

  const tables = new Map<string, Table[]>();
  for (const [schema, name, isVisible] of await reading((select) => select(raw(query)))) {
    pushTo(tables, (name ?? '').toLowerCase(), { schema: schema ?? '', isVisible: isVisible === '1' });
  }
  const schemas = (tables.get(table.name.toLowerCase()) ?? []).map(({ schema }) => schema).sort();
  if (schemas.length < 2 && columns.every(({ state }) => state)) return { findings: [] };

  const findings: Finding[] = [];
  const counters = new Map<string, Counter[]>();
  const numbers = raw(['next_value', 'max_value'].map((column) => dialect.asText(column)).join(', '));
  for (const other of schemas.map((schema) => qualify(dialect, schema, table.name))) {
    try {
      for (const [name, next, max] of await reading((select) =>
        select(sql`SELECT name, ${numbers} FROM ${raw(other.quoted)}`),
      )) {
        pushTo(counters, name ?? '', {
          table: other,
          next: BigInt(next ?? 0),
          max: max ? BigInt(max) : undefined,
        });
      }
    } catch (error) {
      // A table of the same name and another shape is no table of counters.
      if (!hasCode(error, 'INVALID_ARGUMENT')) findings[0] ??= { level: 'unknown', check, message: messageOf(error) };
    }
  }

  const elsewhere = new Map<string, string>();
  for (const name of names) {
    const { column, state } = columns.find((fed) => fed.name === name) ?? {};
    const named = column && (await reading((select) => findColumn(dialect, select, column, defaultSchema))).table;
    const homes = tables.get((named ? named.name : name).toLowerCase()) ?? [];
    const { fed, counters: rows } = feeding(counters.get(name) ?? [], homes, named ? named.schema : undefined);
    if (column && !state && rows[0]) {
      elsewhere.set(name, rows[0].table.quoted);
      findings.push(elsewhereFinding(name, rows[0]));
    }
    findings.push(...rivalFindings(dialect, name, rows, fed, command));
  }
  return { findings, elsewhere };
}
