import { invalid } from '../../errors.js';

const QUOTED = /^(["'`“‘])(.*)(?:\1|[”’])$/s;
const ASSIGNMENT = /^(?:export\s+|set\s+|\$env:)?([\w.]+)\s*(?:=|:\s)\s*(.*)$/is;
const VARIABLE_NAME = /(url|uri|dsn|connection_?string)(_\w+)?$/i;
const URL_START = /^["']?(jdbc:|sqlite:|(postgres|postgresql|mysql|mariadb|mssql|sqlserver|oracle|https?):\/\/)/i;
const CLIENT = /^(?:psql|cockroach\s+sql\s+--url)\s+(?:(?:-d|--dbname)[\s=]+)?(?![\s-])(.*)$/s;
const COMMAND_LINE = /^(?:[A-Z_]+=\S+\s+)*(psql|mysql|mariadb|sqlcmd)\s+-/;
const PLACEHOLDER = /\[YOUR-PASSWORD\]|\{your[_-]password(?:_here)?\}/i;

function unquoted(text: string): string {
  return text.trim().replace(QUOTED, '$2').trim();
}

/** Takes off what a console prints around a connection string: quotes, `DATABASE_URL=` or `psql`. */
export function unwrap(pasted: string): string {
  const text = unquoted(pasted);
  const program = COMMAND_LINE.exec(text)?.[1];
  const argument = CLIENT.exec(text)?.[1];
  if (program && !argument) {
    throw invalid(
      `That is a command line for ${program}. Write its host, user and database as a URL: scheme://user:password@host:port/database.`,
    );
  }
  const placeholder = PLACEHOLDER.exec(text)?.[0];
  if (placeholder) throw invalid(`The connection string still holds ${placeholder}. Put the password in its place.`);
  const [, name = '', value = ''] = ASSIGNMENT.exec(text) ?? [];
  return unquoted(argument ?? (VARIABLE_NAME.test(name) || URL_START.test(value) ? value : text));
}
