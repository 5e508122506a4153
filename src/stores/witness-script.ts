import { WITNESS_TABLE } from '../limits.js';
import { SCRIPTS, tableForScripts } from './dialects.js';
import type { Dialect } from './sql/dialect.js';

/** For the witness's database, where a DBA makes the tables. */
export function witnessScript(dialect: Dialect, tableName: string = WITNESS_TABLE): string {
  const table = tableForScripts(dialect, tableName);
  const rights =
    dialect.name === 'sqlite'
      ? ''
      : `\n-- Its account needs: GRANT SELECT, INSERT, UPDATE ON ${table.quoted} TO my_app;`;
  return `-- Run this on the witness's database, not on that of the counters. next_value holds each sequence's mark.${rights}
${SCRIPTS[dialect.name](table, table).table}`;
}
