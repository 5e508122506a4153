import { IdframeError, invalid, show } from '../../errors.js';
import { COUNTER_COLUMNS, recognise } from '../../layouts/recognise.js';
import { INT64_MAX } from '../../limits.js';
import type { Finding, KeyColumn, KeyRange } from '../frame-store.js';
import type { Dialect, DialectName, QualifiedName, Select } from './dialect.js';
import { join, raw, type Sql, sql } from './fragment.js';
import { type NamePart, qualify, readAsSql, splitName } from './names.js';
import { optionalNumber } from './numbers.js';
import { findSecondCounter } from './second-counter.js';

export interface Column {
  table: string;
  name: string;
  type: string;
}

/** For a catalog's columns. MySQL flags them as binary or as long, and Prisma 6 can read neither. */
export function catalogCells({ name }: Dialect, ...columns: string[]): Sql {
  return raw(
    columns.map((column) => (name === 'mysql' ? `CAST(${column} AS CHAR(1000)) AS ${column}` : column)).join(', '),
  );
}

async function findColumns(
  dialect: Dialect,
  select: Select,
  schema: string | undefined,
  where: Sql,
): Promise<Column[]> {
  const cells = catalogCells(dialect, 'table_name', 'column_name', 'data_type');
  const rows = await select(sql`SELECT ${cells} FROM (${dialect.columnCatalog(schema)}) c WHERE ${where}`);
  return rows.map(([table, name, type]) => ({
    table: table ?? '',
    name: name ?? '',
    type: (type ?? '').toLowerCase(),
  }));
}

const INTEGER_BITS: Record<string, bigint> = {
  tinyint: 8n,
  smallint: 16n,
  mediumint: 24n,
  int: 32n,
  integer: 32n,
  bigint: 64n,
};

/** The largest whole number that a column type holds exactly; undefined for text, floats and the rest. */
export function capacityOf(dialect: DialectName, type: string): bigint | undefined {
  // Whatever a SQLite column is called, it holds 64 bits if its affinity lets it hold integers.
  if (dialect === 'sqlite')
    return /int/.test(type) || !/char|clob|text|real|floa|doub/.test(type) ? INT64_MAX : undefined;
  const [, name = '', precision, scale] = /^([a-z]+)(?:\((\d+)(?:,\s*(\d+))?\))?/.exec(type) ?? [];
  if (['numeric', 'decimal', 'number'].includes(name))
    return 10n ** (BigInt(precision ?? 38) - BigInt(scale ?? 0)) - 1n;
  const bits = INTEGER_BITS[name];
  const unsigned = type.includes('unsigned') || (dialect === 'mssql' && name === 'tinyint');
  return bits && 2n ** (unsigned ? bits : bits - 1n) - 1n;
}

/** The spelling that the user meant: the very one, else the one that SQL would read, else the only one there is. */
function pick(dialect: Dialect, part: NamePart, names: string[]): string | undefined {
  const alike = [...new Set(names)].filter((name) => name.toLowerCase() === part.text.toLowerCase());
  const exact = alike.find((name) => name === part.text) ?? alike.find((name) => name === readAsSql(dialect, part));
  return exact ?? (alike.length === 1 ? alike[0] : undefined);
}

export function columnNamed(dialect: Dialect, columns: Column[], part: NamePart): Column {
  const names = columns.map(({ name }) => name);
  const column = columns.find(({ name }) => name === pick(dialect, part, names));
  if (column) return column;
  throw new IdframeError(
    'NOT_FOUND',
    `Table ${show(columns[0]?.table)} has no column ${show(part.text)}. It has ${names.map(show).join(', ')}.`,
  );
}

/** Finds an application's column, named as `TABLE.COLUMN` or `SCHEMA.TABLE.COLUMN`, and the others of its table. */
export async function findColumn(
  dialect: Dialect,
  select: Select,
  source: string,
  ...schemas: (string | undefined)[]
): Promise<{ table: QualifiedName; name: string; type: string; columns: Column[] }> {
  const parts = splitName('The column (TABLE.COLUMN or SCHEMA.TABLE.COLUMN)', source, 2, 3);
  const [columnPart, tablePart, schemaPart] = parts.reverse() as [NamePart, NamePart, NamePart?];
  for (const schema of new Set(schemaPart ? [schemaPart.text, readAsSql(dialect, schemaPart)] : schemas)) {
    const found = await findColumns(dialect, select, schema, sql`LOWER(table_name) = LOWER(${tablePart.text})`);
    const table = pick(
      dialect,
      tablePart,
      found.map((column) => column.table),
    );
    if (table === undefined) continue;
    const columns = found.filter((column) => column.table === table);
    return { ...columnNamed(dialect, columns, columnPart), table: qualify(dialect, schema, table), columns };
  }
  throw new IdframeError(
    'NOT_FOUND',
    `There is no table ${show(tablePart.text)} that this account may see. Check the name, its schema and the SELECT right.`,
  );
}

export async function measureKeyColumn(
  dialect: Dialect,
  select: Select,
  source: string,
  defaultSchema: string | undefined,
  range?: KeyRange,
): Promise<KeyColumn> {
  const { table, name, type } = await findColumn(dialect, select, source, defaultSchema);
  const capacity = capacityOf(dialect.name, type);
  if (capacity === undefined) {
    // The largest of some texts is not the largest number: '9' sorts after '10'.
    throw invalid(
      `${show(source)} is of type ${type}, not an integer. Find its largest key yourself, and use "idframe advance".`,
    );
  }
  const key = dialect.quote(name);
  const within = range ? ` WHERE ${key} BETWEEN ${range.first} AND ${range.last}` : '';
  const [row] = await select(raw(`SELECT ${dialect.asText(`MAX(${key})`)} FROM ${table.quoted}${within}`));
  const measured = { largest: optionalNumber(row?.[0], () => show(source)), type, capacity };
  // A range is asked for on the way to a draw, which is not to depend on the catalog of triggers.
  const secondCounter = await findSecondCounter(dialect, select, table, name, !range);
  return secondCounter ? { ...measured, secondCounter } : measured;
}

/** Other systems' sequence tables, each with the configuration to start from. */
export async function recogniseTables(
  dialect: Dialect,
  select: Select,
  schema: string | undefined,
  inUse: string,
): Promise<Finding[]> {
  const counters = await findColumns(dialect, select, schema, sql`LOWER(column_name) IN (${join(COUNTER_COLUMNS)})`);
  const findings: Finding[] = [];
  for (const table of new Set(counters.map((column) => column.table))) {
    if (table === inUse) continue;
    const columns = await findColumns(dialect, select, schema, sql`table_name = ${table}`);
    const known = recognise(columns.map(({ name }) => name));
    if (!known) continue;
    const isPlain = /^\w+$/.test(table) && dialect.fold(table) === table;
    const { kind, ...rest } = { ...known.options, table: isPlain ? table : dialect.quote(table) } as Record<
      string,
      string | null
    >;
    const entries = Object.entries(rest);
    const flag = `${kind}:${entries.map(([key, value]) => `${key}=${value ?? 'none'}`).join(',')}`;
    const code = entries.map(
      ([key, value]) => `${key}: ${value === null || key === 'allocationSize' ? value : `'${value}'`}`,
    );
    findings.push({
      level: 'ok',
      check: 'other systems',
      message: `Table ${show(table)} looks like ${known.system}'s sequence table.`,
      cure: `To share it, start from layout: { kind: '${kind}', ${code.join(', ')} } or --layout '${flag}'.`,
    });
  }
  return findings;
}
