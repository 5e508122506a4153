import type { Dialect, DialectName, QualifiedName } from '../stores/sql/dialect.js';
import { createSeriesTables, seriesTables } from './tables.js';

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

/** For a DBA: the two tables of series that go with a table of sequences, and a role that may draw on them. */
export function seriesScripts(dialect: Dialect, table: QualifiedName): { series: string; 'series-grants'?: string } {
  const tables = seriesTables(dialect, table);
  const [counters, definitions] = [tables.counters.quoted, tables.definitions.quoted];
  const series = createSeriesTables(dialect, tables)
    .map((statement, index) =>
      dialect.name === 'mssql'
        ? `IF OBJECT_ID(N'${index ? definitions : counters}', N'U') IS NULL\n${statement};\nGO`
        : `${statement};`,
    )
    .join('\n');
  if (dialect.name === 'sqlite') return { series };
  const schema = table.schema === undefined ? 'current_schema()' : `'${table.schema}'`;
  const grants = `-- ${ROLE} may draw on every series, but not define or change one (create: false).
-- Each new period and scope adds a counter. For a gapless series, the application's own account needs the role too.
${CREATE_ROLE[dialect.name].replace('SCHEMA_NAME', schema)}
GRANT SELECT ON ${definitions} TO ${ROLE};
GRANT SELECT, INSERT, UPDATE ON ${counters} TO ${ROLE};${dialect.name === 'mssql' ? '\nGO' : ''}`;
  return { series, 'series-grants': grants };
}
