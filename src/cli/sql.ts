import type { Command } from 'commander';
import { invalid } from '../errors.js';
import { DIALECTS, scriptsFor } from '../stores/dialects.js';
import type { DialectName, Scripts } from '../stores/sql/dialect.js';
import { print } from './output.js';
import { oneOf } from './parse.js';

const ALIASES: Record<string, DialectName> = {
  postgresql: 'postgres',
  pg: 'postgres',
  mariadb: 'mysql',
  sqlserver: 'mssql',
  sqlite3: 'sqlite',
};
const NAMES = Object.keys(DIALECTS) as DialectName[];

export function addSql(program: Command): void {
  program
    .command('sql')
    .description("print the table, the stored routine and the grants, for the database's own client")
    .argument('<dialect>', NAMES.join(', '), (text) => ALIASES[text.trim().toLowerCase()] ?? oneOf(NAMES)(text))
    .option('--table <name>', 'the table of counters, with or without a schema')
    .option('--only <script>', 'table, routine or grants', oneOf(['table', 'routine', 'grants']))
    .action((dialect: DialectName, { table, only }: { table?: string; only?: keyof Scripts }) => {
      const scripts = scriptsFor(DIALECTS[dialect], table);
      const text = only ? scripts[only] : Object.values(scripts).join('\n\n');
      if (text === undefined) throw invalid(`${DIALECTS[dialect].title} has no ${only} script, only the table.`);
      print(text);
    });
}
