import type { Dialect, DialectName, QualifiedName } from '../stores/sql/dialect.js';
import { createKeysTable, createSeriesTables, seriesTables } from './tables.js';

const ROLE = 'idframe_series_writer';

const CREATE_ROLE: Record<Exclude<DialectName, 'sqlite'>, string> = {
  postgres: `DO $body$
BEGIN
  IF to_regrole('${ROLE}') IS NULL THEN CREATE ROLE ${ROLE}; END IF;
  EXECUTE format('GRANT USAGE ON SCHEMA %I TO ${ROLE}', SCHEMA_NAME);
END
$body$;`,
  mysql: `CREATE ROLE IF NOT EXISTS ${ROLE};`,
  mssql: `IF DATABASE_PRINCIPAL_ID('${ROLE}') IS NULL CREATE ROLE ${ROLE};\nGO`,
  oracle: `CREATE ROLE ${ROLE};`,
};

/** For a DBA: the tables of series that go with a table of sequences, and a role that may draw on them. */
export function seriesScripts(dialect: Dialect, table: QualifiedName): { series: string; 'series-grants'?: string } {
  const tables = seriesTables(dialect, table);
  const [counters, definitions, keys] = [tables.counters.quoted, tables.definitions.quoted, tables.keys.quoted];
  const create = (name: string, statement: string): string =>
    dialect.name === 'mssql' ? `IF OBJECT_ID(N'${name}', N'U') IS NULL\n${statement};\nGO` : `${statement};`;
  const [ofCounters, ofDefinitions] = createSeriesTables(dialect, tables);
  const createKeys = create(keys, createKeysTable(dialect, keys));
  const series = [create(counters, ofCounters), create(definitions, ofDefinitions), createKeys].join('\n');
  if (dialect.name === 'sqlite') return { series };
  const schema = table.schema === undefined ? 'current_schema()' : `'${table.schema}'`;
  // Oracle cannot pass over a table that exists.
  const ifNoKeys =
    dialect.name === 'oracle' ? '' : `-- Where a draw made the other tables, this one may be missing.\n${createKeys}\n`;
  const grants = `-- ${ROLE} may draw on every series, but not define or change one (create: false).
-- Each new period and scope adds a counter. For a gapless series, the application's own account needs the role too.
${CREATE_ROLE[dialect.name].replace('SCHEMA_NAME', schema)}
GRANT SELECT ON ${definitions} TO ${ROLE};
GRANT SELECT, INSERT, UPDATE ON ${counters} TO ${ROLE};
${ifNoKeys}GRANT SELECT, INSERT${dialect.name === 'mysql' ? ', UPDATE' : ''} ON ${keys} TO ${ROLE};${dialect.name === 'mssql' ? '\nGO' : ''}`;
  return { series, 'series-grants': grants };
}
