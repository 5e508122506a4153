/** The kinds of SQL in which a plugin can ask the application's database about its tables. */
export type Flavour = 'postgres' | 'mysql' | 'sqlite' | 'mssql' | 'oracle';

/** Runs one SELECT through the application's ORM, and resolves to its rows. */
export type RunSql = (text: string) => PromiseLike<readonly object[]>;

/** A column, with its table and schema, as the database spells them. */
export interface ColumnPlace {
  schema?: string | undefined;
  table: string;
  column: string;
  /** Keys above this are those of another sequence that fills the same column. */
  lastKey?: bigint | undefined;
}

export function pathOf({ schema, table, column }: ColumnPlace): string[] {
  return [schema ?? [], table, column].flat();
}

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

export function quoteTable(flavour: Flavour, { schema, table }: ColumnPlace): string {
  return (schema ? `${quote(flavour, schema)}.` : '') + quote(flavour, table);
}

export function literal(flavour: Flavour, text: string): string {
  // Whether a backslash escapes is a setting in these two, so neither form depends on it.
  if (flavour === 'postgres') return `E'${text.replace(/['\\]/g, '$&$&')}'`;
  if (flavour === 'mysql' && text.includes('\\')) return `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
  return `'${text.replaceAll("'", "''")}'`;
}

/** Keys cross the ORM's driver as text, which no setting of the application's can round. */
export function asText(flavour: Flavour, expression: string): string {
  if (flavour === 'oracle') return `TO_CHAR(${expression})`;
  return `CAST(${expression} AS ${{ postgres: 'text', mysql: 'CHAR', sqlite: 'TEXT', mssql: 'VARCHAR(64)' }[flavour]})`;
}

/** Cells go by position, since an ORM may rename columns. */
export async function cellsOf(run: RunSql, text: string): Promise<(string | undefined)[][]> {
  const rows = await run(text);
  return rows.map((row) => Object.values(row).map((cell) => (cell === null ? undefined : String(cell))));
}
