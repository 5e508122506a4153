import { invalid, show } from '../errors.js';
import { DEFAULT_TABLE } from '../limits.js';
import { mssql } from './mssql/dialect.js';
import { scripts as mssqlScripts } from './mssql/scripts.js';
import { mysql } from './mysql/dialect.js';
import { scripts as mysqlScripts } from './mysql/scripts.js';
import { oracle } from './oracle/dialect.js';
import { scripts as oracleScripts } from './oracle/scripts.js';
import { postgres } from './postgres/dialect.js';
import { scripts as postgresScripts } from './postgres/scripts.js';
import type { Dialect, DialectName, QualifiedName, Scripts } from './sql/dialect.js';
import { routineFor, tableNamed } from './sql/names.js';
import { sqlite } from './sqlite/dialect.js';

export const DIALECTS: Record<DialectName, Dialect> = { postgres, mysql, mssql, oracle, sqlite };

/** Apart from the dialects, since an application's bundle needs none of them. */
export const SCRIPTS: Record<DialectName, (table: QualifiedName, routine: QualifiedName) => Scripts> = {
  postgres: postgresScripts,
  mysql: mysqlScripts,
  mssql: mssqlScripts,
  oracle: oracleScripts,
  sqlite: (table) => ({ table: `${sqlite.createTable(table.quoted)};` }),
};

export function tableForScripts(dialect: Dialect, tableName: string = DEFAULT_TABLE): QualifiedName {
  const table = tableNamed(dialect, tableName, true);
  // The vendors' clients give meanings of their own to quotes, $, & and more, even inside a quoted name.
  if (!/^[\p{L}\p{N}_ -]+$/u.test(`${table.schema ?? ''}${table.name}`)) {
    throw invalid(`No script can be written for ${show(tableName)}. Use letters, digits, spaces, "_" and "-".`);
  }
  return table;
}

/** The scripts for a DBA, in the order in which they are run. */
export function scriptsFor(dialect: Dialect, tableName?: string): Scripts {
  const table = tableForScripts(dialect, tableName);
  const routine = routineFor(dialect, table);
  // PostgreSQL's routine has a helper with a longer name still.
  routineFor(dialect, { ...table, name: `${table.name}_step` });
  return SCRIPTS[dialect.name](table, routine);
}
