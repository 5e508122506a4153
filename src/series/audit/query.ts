import { invalid, show } from '../../errors.js';
import { type Column, columnNamed, findColumn } from '../../stores/sql/catalog.js';
import type { Dialect, DialectName, Select } from '../../stores/sql/dialect.js';
import { join, raw, type Sql, sql, type Value } from '../../stores/sql/fragment.js';
import { splitName } from '../../stores/sql/names.js';
import type { SeriesDatabase } from '../database.js';
import type { Query } from './scan.js';

export type WhereValue = string | null | boolean;

export interface Selection {
  scopeFrom: string | undefined;
  dateFrom: string | undefined;
  where: [column: string, values: WhereValue[]][];
}

/** Its cells are the number, the scope and the date, each as text. */
export async function queryFor(
  { database: { dialect }, schemas }: SeriesDatabase,
  select: Select,
  source: string,
  { scopeFrom, dateFrom, where }: Selection,
): Promise<Query & { scopes: WhereValue[] | undefined }> {
  const { table, columns, ...number } = await findColumn(dialect, select, source, ...schemas);
  function column(label: string, input: string): Column {
    const [name, ofTable] = splitName(`${label}, a column of ${show(table.name)},`, input, 1, 3).reverse();
    if (name && (ofTable?.text ?? table.name).toLowerCase() === table.name.toLowerCase())
      return columnNamed(dialect, columns, name);
    throw invalid(`${label} must be a column of ${show(table.name)}, not ${show(input)}. To join tables, read a view.`);
  }
  const scope = scopeFrom === undefined ? undefined : column('scopeFrom', scopeFrom);
  const date = dateFrom === undefined ? 'NULL' : asDate(dialect, column('dateFrom', dateFrom));
  const filters = where.map(([name, values]) => ({ column: column('Each key of where', name), values }));
  return {
    table,
    cells: `${asText(dialect, number)} AS a, ${scope ? asScope(dialect, scope) : 'NULL'} AS b, ${date} AS c`,
    where: join(
      [
        raw(`${dialect.quote(number.name)} IS NOT NULL`),
        ...filters.map(({ column, values }) => condition(dialect, column, values)),
      ],
      ' AND ',
    ),
    column: number.name,
    fallback: { column: dialect.quote(number.name), isInteger: isInteger(number) && dialect.name !== 'sqlite' },
    scopes: filters.find(({ column }) => column === scope)?.values,
  };
}

const isInteger = ({ type }: Pick<Column, 'type'>): boolean => /^(tiny|small|medium|big)?int(eger)?\b/.test(type);

function asText(dialect: Dialect, { name, type }: Pick<Column, 'name' | 'type'>): string {
  const column = dialect.quote(name);
  const text = dialect.name === 'mssql' ? `CAST(${column} AS NVARCHAR(4000))` : dialect.asText(column);
  // Applications write a UUID in lower case, and the padding of a CHAR column is not theirs.
  return type === 'uniqueidentifier' ? `LOWER(${text})` : /^n?char\b/.test(type) ? `RTRIM(${text})` : text;
}

/** A number as the application gives it: 7, and not MySQL's 0007 or SQLite's 7.0. */
function asScope(dialect: Dialect, column: Column): string {
  const name = dialect.quote(column.name);
  if (column.type.includes('zerofill')) return dialect.asText(`${name} + 0`);
  if (dialect.name !== 'sqlite') return asText(dialect, column);
  const whole = `CAST(${name} AS INTEGER)`;
  return dialect.asText(`CASE WHEN typeof(${name}) = 'real' AND ${name} = ${whole} THEN ${whole} ELSE ${name} END`);
}

/** In UTC where the type has a zone, and never in the session's own style. */
const DATES: Record<DialectName, (column: string, type: string) => string | false> = {
  postgres: (column, type) =>
    /^(date|timestamp)/.test(type) &&
    `to_char(${column}${/with time/.test(type) ? " AT TIME ZONE 'UTC'" : ''}, 'YYYY-MM-DD${type === 'date' ? '' : ' HH24MISS'}')`,
  mysql: (column, type) => type.startsWith('timestamp') && `CAST(FLOOR(UNIX_TIMESTAMP(${column})) AS CHAR)`,
  mssql: (column, type) => /date/.test(type) && `CONVERT(VARCHAR(40), ${column}, 126)`,
  oracle: (column, type) =>
    /^(date|timestamp)/.test(type) &&
    (type === 'date'
      ? `REPLACE(TO_CHAR(${column}, 'YYYY-MM-DD HH24MISS'), ' 000000')`
      : `TO_CHAR(${/zone/.test(type) ? `SYS_EXTRACT_UTC(${column})` : column}, 'YYYY-MM-DD HH24MISS')`),
  sqlite: () => false,
};

function asDate(dialect: Dialect, column: Column): string {
  return DATES[dialect.name](dialect.quote(column.name), column.type) || asText(dialect, column);
}

/** A day stays a day, and a time with no zone is in UTC. Undefined if the cell holds neither. */
export function dateIn(cell: string | null | undefined): Date | string | undefined {
  const text = cell?.trim() ?? '';
  // Seconds or milliseconds since 1970, as MySQL's TIMESTAMP is read and as ORMs write to SQLite.
  if (/^\d{9,14}(\.\d+)?$/.test(text)) return new Date(Number(text) * (Number(text) < 1e11 ? 1000 : 1));
  const [, day, hour, minute, zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d):?(\d\d)[\d:.]* ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/.exec(text) ?? [];
  return hour ? `${day}T${hour}:${minute}${zone.length === 3 ? `${zone}:00` : zone}` : day;
}

/** Whatever is no integer is compared as text, since MySQL takes 'abc' for 0 and PostgreSQL refuses to guess. */
function condition(dialect: Dialect, column: Column, values: WhereValue[]): Sql {
  const quoted = dialect.quote(column.name);
  const isBoolean = /^(bool|bit\b|tinyint\(1\))/.test(column.type);
  const isNumeric = isInteger(column) || (isBoolean && dialect.name !== 'postgres');
  const bind = (value: string | boolean): Value => {
    const truth = isBoolean || typeof value === 'boolean' ? TRUTHS[String(value)] : undefined;
    if (truth !== undefined && !isNumeric && (isBoolean || !/^num|^dec/.test(column.type)))
      return String(truth === '1');
    const text = truth ?? String(value);
    if (!isNumeric) return text;
    if (/^-?\d{1,18}$/.test(text)) return BigInt(text);
    throw invalid(`where gives ${show(value)} for ${show(column.name)}, which is of type ${column.type}.`);
  };
  const given = values.filter((value) => value !== null).map(bind);
  const isText = /char|text/.test(column.type) && dialect.name !== 'postgres';
  // MySQL refuses to compare a column with text that its character set lacks.
  const isWide = dialect.name === 'mysql' && /\P{ASCII}/u.test(given.join());
  const left = raw(
    isWide ? `CONVERT(${quoted} USING utf8mb4)` : isNumeric || isText ? quoted : asText(dialect, column),
  );
  const choices = [
    given.length > 0 && sql`${left} IN (${join(given)})`,
    values.includes(null) && raw(`${quoted} IS NULL`),
  ];
  return sql`(${join(
    choices.filter((choice) => choice !== false),
    ' OR ',
  )})`;
}

const TRUTHS: Record<string, string | undefined> = Object.assign(Object.create(null), {
  true: '1',
  false: '0',
  1: '1',
  0: '0',
});
