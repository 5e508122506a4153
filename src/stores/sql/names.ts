import { invalid, show } from '../../errors.js';
import { DEFAULT_TABLE } from '../../limits.js';
import type { Dialect, QualifiedName } from './dialect.js';

export interface NamePart {
  text: string;
  wasQuoted: boolean;
}

const PART = /\s*(?:"((?:[^"]|"")+)"|`((?:[^`]|``)+)`|\[((?:[^\]]|\]\])+)\]|([^."`[\s][^.]*?))\s*(\.|$)/y;

/** Splits a dotted name. A part may be quoted in any dialect's way. */
export function splitName(label: string, input: unknown, fewest: number, most: number): NamePart[] {
  const refusal = (): Error =>
    invalid(`${label} is not usable: ${show(input)}. Quote a part that holds a dot, and leave out control characters.`);
  if (typeof input !== 'string' || input.length > 1000 || /[\p{Cc}\p{Cs}]/u.test(input)) throw refusal();
  const parts: NamePart[] = [];
  PART.lastIndex = 0;
  for (let more = true; more; ) {
    const match = PART.exec(input);
    if (!match) throw refusal();
    const [, double, backtick, bracket, bare, separator] = match;
    const text = double?.replaceAll('""', '"') ?? backtick?.replaceAll('``', '`') ?? bracket?.replaceAll(']]', ']');
    parts.push({ text: text ?? bare ?? '', wasQuoted: text !== undefined });
    more = separator === '.';
  }
  if (parts.length < fewest || parts.length > most) throw refusal();
  return parts;
}

/** As SQL itself would read the part. */
export function readAsSql(dialect: Dialect, part: NamePart): string {
  return part.wasQuoted || !/^[a-z_][\w$#]*$/i.test(part.text) ? part.text : dialect.fold(part.text);
}

/** As Node's query builders would, case kept; but plain lower case still means the database's usual case. */
function readAsTyped(dialect: Dialect, part: NamePart): string {
  return part.text === part.text.toLowerCase() ? readAsSql(dialect, part) : part.text;
}

export function quoteChecked(dialect: Dialect, name: string): string {
  // PostgreSQL would cut a long name short, and two names could then mean one table.
  if (!dialect.fitsIdentifier(name)) {
    throw invalid(`${dialect.title} does not allow the name ${show(name)}. Choose a shorter or plainer one.`);
  }
  return dialect.quote(name);
}

export function qualify(dialect: Dialect, schema: string | undefined, name: string): QualifiedName {
  const prefix = schema === undefined ? '' : `${quoteChecked(dialect, schema)}.`;
  return { schema, name, quoted: prefix + quoteChecked(dialect, name) };
}

export function tableNamed(dialect: Dialect, input: unknown, own: boolean, defaultSchema?: string): QualifiedName {
  const read = own ? readAsTyped : readAsSql;
  const parts = splitName('The table name (TABLE or SCHEMA.TABLE)', input, 1, 2).map((part) => read(dialect, part));
  const name = parts.pop() ?? '';
  return qualify(dialect, parts[0] ?? defaultSchema, name);
}

/** Each table has a routine of its own, so that `procedure: true` can never draw on another table than `table`. */
export function routineFor(dialect: Dialect, table: QualifiedName): QualifiedName {
  const stem = table.name === dialect.fold(DEFAULT_TABLE) ? dialect.fold('idframe') : table.name;
  return qualify(dialect, table.schema, stem + dialect.fold('_reserve'));
}

export function doubleQuote(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}
