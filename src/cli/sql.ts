import type { Command } from 'commander';
import { invalid, messageOf } from '../errors.js';
import { seriesScripts } from '../series/scripts.js';
import { DIALECTS, scriptsFor, tableForScripts } from '../stores/dialects.js';
import type { Dialect, DialectName } from '../stores/sql/dialect.js';
import { witnessScript } from '../stores/witness-script.js';
import { note, print } from './output.js';
import { oneOf } from './parse.js';

const ALIASES: Record<string, DialectName> = {
  postgresql: 'postgres',
  pg: 'postgres',
  mariadb: 'mysql',
  sqlserver: 'mssql',
  sqlite3: 'sqlite',
};
const NAMES = Object.keys(DIALECTS) as DialectName[];

const PARTS = ['table', 'routine', 'grants', 'series', 'series-grants'] as const;
type Part = (typeof PARTS)[number];
/** The witness's script is for another database, and so is printed only when asked for. */
const CHOICES = [...PARTS, 'witness'] as const;

/** In the order in which they are run. */
export function allScripts(dialect: Dialect, table?: string, only?: Part): Partial<Record<Part, string>> {
  const scripts = scriptsFor(dialect, table);
  try {
    return { ...scripts, ...seriesScripts(dialect, tableForScripts(dialect, table)) };
  } catch (error) {
    // A name may be short enough for sequences, and too long for the tables that are named after it.
    if (only?.startsWith('series')) throw error;
    if (!only) note(`The tables of series are left out. ${messageOf(error)}`);
    return scripts;
  }
}

export function addSql(program: Command): void {
  program
    .command('sql')
    .description("print the tables, the stored routine and the grants, for the database's own client")
    .argument('<dialect>', NAMES.join(', '), (text) => ALIASES[text.trim().toLowerCase()] ?? oneOf(NAMES)(text))
    .option('--table <name>', 'the table of counters, with or without a schema')
    .option('--only <script>', CHOICES.join(', '), oneOf(CHOICES))
    .action((dialect: DialectName, { table, only }: { table?: string; only?: Part | 'witness' }) => {
      if (only === 'witness') return print(witnessScript(DIALECTS[dialect], table));
      const scripts = allScripts(DIALECTS[dialect], table, only);
      const text = only ? scripts[only] : Object.values(scripts).join('\n\n');
      if (text === undefined) throw invalid(`${DIALECTS[dialect].title} has no ${only} script, only the tables.`);
      print(text);
    });
}
