import { splitName } from '../../stores/sql/names.js';

/** The kinds of SQL in which a plugin can ask the application's database about its tables. */
export type Flavour = 'postgres' | 'mysql' | 'sqlite' | 'mssql' | 'oracle';

/** Runs one SELECT through the application's ORM, and resolves to its rows. */
export type RunSql = (text: string) => PromiseLike<readonly object[]>;

/** On a connection that the caller holds. That is in a transaction, unless it says otherwise. */
export type Held = RunSql & { commitsEach?: boolean };

/** A column, with its table and schema, as the database spells them. */
export interface ColumnPlace {
  /** On SQL Server. */
  database?: string | undefined;
  schema?: string | undefined;
  table: string;
  column: string;
  /** Keys above this are those of another sequence that fills the same column. */
  lastKey?: bigint | undefined;
}

export function pathOf({ database, schema, table, column }: ColumnPlace): string[] {
  return database ? [database, schema ?? '', table, column] : [schema ?? [], table, column].flat();
}

export function placeAt(path: readonly string[]): ColumnPlace {
  const [column = '', table = '', schema, database] = path.toReversed();
  return { database, schema: schema || undefined, table, column };
}

/** From `TABLE.COLUMN` as an ORM writes it in SQL, where the database changes the case of what is not quoted. */
export function placeWritten(flavour: Flavour | undefined, written: string): ColumnPlace {
  const fold = (text: string): string =>
    flavour === 'oracle' ? text.toUpperCase() : flavour === 'postgres' ? text.replace(/[A-Z]+/g, toLower) : text;
  return placeAt(splitName('The table', written, 2, 4).map(({ text, wasQuoted }) => (wasQuoted ? text : fold(text))));
}

const toLower = (text: string): string => text.toLowerCase();

const NAMES: [Flavour, RegExp][] = [
  ['postgres', /postgre|cockroach|^pg/i],
  ['mysql', /mysql|maria/i],
  ['sqlite', /sqlite|libsql|sqljs/i],
  ['mssql', /mssql|sqlserver/i],
  ['oracle', /oracle/i],
];

/** From an ORM's own name for its database. */
export function flavourOf(name: string): Flavour | undefined {
  return NAMES.find(([, pattern]) => pattern.test(name))?.[0];
}

export function quote(flavour: Flavour, name: string): string {
  if (flavour === 'mssql') return `[${name.replaceAll(']', ']]')}]`;
  // SQLite would take a double-quoted name that it does not know for text.
  const mark = flavour === 'mysql' || flavour === 'sqlite' ? '`' : '"';
  return mark + name.replaceAll(mark, mark + mark) + mark;
}

export function quoteTable(flavour: Flavour, place: ColumnPlace): string {
  const parts = pathOf(place).slice(0, -1);
  return parts.map((part) => part && quote(flavour, part)).join('.');
}

export function literal(flavour: Flavour, text: string): string {
  // Whether a backslash escapes is a setting in these two, so neither form depends on it.
  if (flavour === 'postgres') return `E'${text.replace(/['\\]/g, '$&$&')}'`;
  if (flavour === 'mysql' && text.includes('\\')) return `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
  return `${flavour === 'mssql' && /[^ -~]/.test(text) ? 'N' : ''}'${text.replaceAll("'", "''")}'`;
}

/** Keys cross the ORM's driver as text, which no setting of the application's can round. */
export function asText(flavour: Flavour, expression: string): string {
  if (flavour === 'oracle') return `TO_CHAR(${expression})`;
  return `CAST(${expression} AS ${{ postgres: 'text', mysql: 'CHAR', sqlite: 'TEXT', mssql: 'VARCHAR(64)' }[flavour]})`;
}

/** Each ORM wraps a driver's error in its own way, but all keep the message. */
export const DENIED = /command denied|permission was denied|ORA-01031|ORA-41900/i;

/** Cells go by position, since an ORM may rename columns. */
export async function cellsOf(run: RunSql, text: string): Promise<(string | undefined)[][]> {
  const rows = await run(text);
  return rows.map((row) => Object.values(row).map((cell) => (cell === null ? undefined : String(cell))));
}
