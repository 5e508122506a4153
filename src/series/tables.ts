import { invalid, show } from '../errors.js';
import { DEFAULT_TABLE } from '../limits.js';
import type { Dialect, DialectName, QualifiedName } from '../stores/sql/dialect.js';
import { qualify } from '../stores/sql/names.js';
import type { Place } from './contract.js';
import { MAX_DEFINITIONS_BYTES, MAX_FORMAT, MAX_SERIES_NAME } from './limits.js';
import { checkText } from './template.js';

export interface SeriesTables {
  definitions: QualifiedName;
  /** Of the same shape as the table of sequences. */
  counters: QualifiedName;
  /** Only draws with a key need it. */
  keys: QualifiedName;
}

/** Named after the table of sequences, so that two allocators with different tables stay apart. */
export function seriesTables(dialect: Dialect, { schema, name }: QualifiedName): SeriesTables {
  const stem = name === dialect.fold(DEFAULT_TABLE) ? dialect.fold('idframe') : name;
  const named = (suffix: string): QualifiedName => qualify(dialect, schema, stem + dialect.fold(suffix));
  return { definitions: named('_series'), counters: named('_series_counters'), keys: named('_series_keys') };
}

const SIZE = MAX_DEFINITIONS_BYTES;

interface Types {
  /** Up to 200 characters, compared by their bytes. */
  name: string;
  integer: string;
  bigint: string;
  text(length: number): string;
  options?: string;
}

const TYPES: Record<DialectName, Types> = {
  postgres: { name: 'varchar(200) COLLATE "C"', integer: 'integer', bigint: 'bigint', text: (n) => `varchar(${n})` },
  mysql: {
    name: 'VARCHAR(200) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin',
    integer: 'INT',
    bigint: 'BIGINT',
    text: (n) => `VARCHAR(${n}) CHARACTER SET utf8mb4`,
    options: ' ENGINE = InnoDB ROW_FORMAT = DYNAMIC',
  },
  mssql: {
    name: 'NVARCHAR(400) COLLATE Latin1_General_100_BIN2',
    integer: 'INT',
    bigint: 'BIGINT',
    text: (n) => `NVARCHAR(${n})`,
  },
  oracle: { name: 'VARCHAR2(200 CHAR)', integer: 'NUMBER(10)', bigint: 'NUMBER(19)', text: (n) => `VARCHAR2(${n})` },
  sqlite: {
    name: 'TEXT',
    integer: 'INTEGER',
    bigint: 'INTEGER',
    text: () => 'TEXT',
    options: ' STRICT, WITHOUT ROWID',
  },
};

function createTable({ name }: Dialect, table: string, columns: string[]): string {
  const ifMissing = name === 'mssql' || name === 'oracle' ? '' : 'IF NOT EXISTS ';
  return `CREATE TABLE ${ifMissing}${table} (\n  ${columns.join(',\n  ')}\n)${TYPES[name].options ?? ''}`;
}

/** The counters come first, so that whoever finds a definition finds their table too. */
export function createSeriesTables(dialect: Dialect, tables: SeriesTables): [counters: string, definitions: string] {
  const { name, integer, text } = TYPES[dialect.name];
  return [
    dialect.createTable(tables.counters.quoted),
    createTable(dialect, tables.definitions.quoted, [
      `name ${name} NOT NULL PRIMARY KEY`,
      `revision ${integer} NOT NULL`,
      `definitions ${text(SIZE)} NOT NULL`,
    ]),
  ];
}

/** No column has the name of a counter's, so one statement can hold both tables with no alias. */
export function createKeysTable(dialect: Dialect, table: string): string {
  // PostgreSQL plans a check of each length anew for each draw.
  const unchecked = { ...TYPES.postgres, name: 'text COLLATE "C"', text: (): string => 'text' };
  const { name, integer, bigint, text } = dialect.name === 'postgres' ? unchecked : TYPES[dialect.name];
  return createTable(dialect, table, [
    `series_scope ${name} NOT NULL`,
    `request_key ${name} NOT NULL`,
    `first_n ${bigint} NULL`,
    `how_many ${integer} NOT NULL`,
    `in_period ${text(10)} NULL`,
    `on_day ${text(10)} NOT NULL`,
    `in_format ${text(4 * MAX_FORMAT)} NOT NULL`,
    `year_starts ${text(5)} NOT NULL`,
    // A clustered key may have only 900 bytes.
    `PRIMARY KEY${dialect.name === 'mssql' ? ' NONCLUSTERED' : ''} (series_scope, request_key)`,
  ]);
}

export function checkSeriesName(input: unknown): string {
  const name = checkText('A series name', input, MAX_SERIES_NAME);
  if (name.includes('|')) throw invalid(`The series name ${show(name)} holds a "|". Choose another character.`);
  return name;
}

/** Only the scope can hold a "|", and it comes last. */
export function counterName(series: string, { period = '', scope = '' }: Place): string {
  return `${series}|${period}|${scope}`;
}

/** The row that remembers where a counter took over from another system. */
export function takeoverName(series: string, { period = '', scope }: Place): string {
  return counterName(series, { period: `^${period}`, scope });
}

/** `PERIOD|SCOPE`, the end of a row's name. */
export function placeOf(end: string): Place {
  const [, period, scope] = /^([^|]*)\|(.*)$/s.exec(end) ?? [];
  return { period: period || undefined, scope: scope || undefined };
}

// Rows that are no counters begin with "|", where a release that does not know them never looks.

/** Holds the revision at which a deleted series begins again, so that no process takes the new one for the old. */
export function revisionName(series: string): string {
  return `|${series}`;
}

/** Holds where a counter stood when this revision, which was gapless or not, gave way to the other kind. */
export function boundaryName(series: string, revision: number, wasGapless: boolean, place: Place): string {
  return counterName(`|${series}|${wasGapless ? 'g' : 'f'}${revision}`, place);
}
