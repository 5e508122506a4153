import { invalid, show } from '../errors.js';
import { DEFAULT_TABLE } from '../limits.js';
import type { Dialect, DialectName, QualifiedName } from '../stores/sql/dialect.js';
import { qualify } from '../stores/sql/names.js';
import type { Place } from './contract.js';
import { MAX_DEFINITIONS_BYTES, MAX_SERIES_NAME } from './limits.js';
import { checkText } from './template.js';

export interface SeriesTables {
  definitions: QualifiedName;
  /** Of the same shape as the table of sequences. */
  counters: QualifiedName;
}

/** Named after the table of sequences, so that two allocators with different tables stay apart. */
export function seriesTables(dialect: Dialect, { schema, name }: QualifiedName): SeriesTables {
  const stem = name === dialect.fold(DEFAULT_TABLE) ? dialect.fold('idframe') : name;
  const named = (suffix: string): QualifiedName => qualify(dialect, schema, stem + dialect.fold(suffix));
  return { definitions: named('_series'), counters: named('_series_counters') };
}

const SIZE = MAX_DEFINITIONS_BYTES;
const COLUMNS: Record<DialectName, [name: string, revision: string, definitions: string, options?: string]> = {
  postgres: ['varchar(200) COLLATE "C"', 'integer', `varchar(${SIZE})`],
  mysql: [
    'VARCHAR(200) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin',
    'INT',
    `VARCHAR(${SIZE}) CHARACTER SET utf8mb4`,
    ' ENGINE = InnoDB ROW_FORMAT = DYNAMIC',
  ],
  mssql: ['NVARCHAR(400) COLLATE Latin1_General_100_BIN2', 'INT', `NVARCHAR(${SIZE})`],
  oracle: ['VARCHAR2(200 CHAR)', 'NUMBER(10)', `VARCHAR2(${SIZE})`],
  sqlite: ['TEXT', 'INTEGER', 'TEXT', ' STRICT, WITHOUT ROWID'],
};

/** The counters come first, so that whoever finds a definition finds their table too. */
export function createSeriesTables(dialect: Dialect, tables: SeriesTables): [counters: string, definitions: string] {
  const [name, revision, definitions, options = ''] = COLUMNS[dialect.name];
  const ifMissing = dialect.name === 'mssql' || dialect.name === 'oracle' ? '' : 'IF NOT EXISTS ';
  return [
    dialect.createTable(tables.counters.quoted),
    `CREATE TABLE ${ifMissing}${tables.definitions.quoted} (
  name ${name} NOT NULL PRIMARY KEY,
  revision ${revision} NOT NULL,
  definitions ${definitions} NOT NULL
)${options}`,
  ];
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

export function placeOf(counter: string): Place & { isTakeover: boolean } {
  const [, mark, period, scope] = /\|(\^?)([^|]*)\|(.*)$/s.exec(counter) ?? [];
  return { period: period || undefined, scope: scope || undefined, isTakeover: mark === '^' };
}
