import type { QualifiedName, Select } from '../../stores/sql/dialect.js';
import { join, raw, sql } from '../../stores/sql/fragment.js';
import { doubleQuote } from '../../stores/sql/names.js';
import { namesInPath } from '../internals/knex.js';
import type { ColumnPlace } from '../tables/flavour.js';

/** Beside a table, it lists the sequences that fill that table from a row in the usual schema. */
const SHARED_TABLE = 'idframe_shared';

/** One PostgreSQL schema, as the allocator's account finds it. */
export interface Schema {
  name: string;
  /** Its table of counters and its list of shared sequences, quoted, whether or not they exist. */
  counters: string;
  shared: string;
  /** Undefined if it has no table of counters. */
  mayDraw?: boolean;
  mayCreate: boolean;
  /** Undefined if it has no such list. */
  mayReadShared?: boolean;
  /** Which of a sequence's tables it has, or has namesakes of. */
  tables: string[];
}

export interface CounterRow {
  schema: Schema;
  next: bigint;
  max: bigint | undefined;
}

/** Where one sequence of one Knex instance is, and could be. */
export interface Search {
  /** Where `createAllocator` keeps its counters, given the same connection settings. */
  usual: Schema | undefined;
  /** The first schema of `searchPath`, or else the usual one. */
  first: Schema | undefined;
  /** The application's search path. */
  path: Schema[];
  /** Where that path finds the sequence's table; of several tables, the one furthest along, which most paths share. */
  ofTable: Schema | undefined;
  /** The sequence's columns that exist, quoted. */
  columns: { table: string; column: string }[];
  /** Several schemas have all of its tables. */
  hasTenants: boolean;
  /** The list beside the table names it, or may not be read. */
  isShared: boolean;
  /** Its rows in the schemas that are this instance's, the table's first. */
  ownRows: CounterRow[];
  /** Those that another instance may use for the same table, since their schemas have no such table. */
  otherRows: CounterRow[];
}

const quoted = (...names: string[]): string => names.map(doubleQuote).join('.');

async function readSchemas(select: Select, counters: string, tables: string[]): Promise<Map<string, Schema>> {
  const rows = await select(sql`
    SELECT n.nspname, n.nspname = current_user, has_schema_privilege(n.oid, 'CREATE'), t.relname,
      has_any_column_privilege(t.oid, 'INSERT'), has_any_column_privilege(t.oid, 'SELECT'),
      (SELECT has_column_privilege(t.oid, attnum, 'SELECT') AND has_column_privilege(t.oid, attnum, 'UPDATE')
        FROM pg_attribute WHERE attrelid = t.oid AND attname = 'next_value')
    FROM pg_namespace n
    LEFT JOIN pg_class t ON t.relnamespace = n.oid AND t.relname IN (${join([counters, SHARED_TABLE, ...tables])})
    WHERE n.nspname !~ '^pg_' AND has_schema_privilege(n.oid, 'USAGE') ORDER BY 1`);
  const byName = new Map<string, Schema>();
  for (const [cell, isUsers, mayCreate, table, mayInsert, mayRead, mayDraw] of rows) {
    const name = String(cell);
    const schema: Schema = byName.get(name) ?? {
      name,
      counters: quoted(name, counters),
      shared: quoted(name, SHARED_TABLE),
      mayCreate: mayCreate === 't',
      tables: [],
    };
    byName.set(name, schema);
    if (isUsers === 't') byName.set('$user', schema);
    if (table === counters) Object.assign(schema, { mayDraw: mayDraw === 't', mayCreate: mayInsert === 't' });
    else if (table === SHARED_TABLE) schema.mayReadShared = mayRead === 't';
    else if (table) schema.tables.push(table);
  }
  return byName;
}

async function readRows(select: Select, name: string, candidates: Schema[]): Promise<CounterRow[]> {
  const schemas = candidates.filter(({ mayDraw }) => mayDraw);
  if (schemas.length === 0) return [];
  const selects = schemas.map(
    ({ counters }, at) => sql`SELECT ${BigInt(at)}, next_value, max_value FROM ${raw(counters)} WHERE name = ${name}`,
  );
  return (await select(sql`${join(selects, ' UNION ALL ')} ORDER BY 1`)).map(([at, next, max]) => ({
    schema: schemas[Number(at)] as Schema,
    next: BigInt(next ?? 0),
    max: max ? BigInt(max) : undefined,
  }));
}

async function isListed(select: Select, name: string, { mayReadShared, shared }: Schema): Promise<boolean> {
  if (!mayReadShared) return mayReadShared === false;
  return (await select(sql`SELECT 1 FROM ${raw(shared)} WHERE name = ${name}`)).length > 0;
}

/** The allocator's search path, and the application's where that is another. */
export type Paths = [login: string[], app: string[] | undefined];

export async function searchFor(
  select: Select,
  name: string,
  counters: QualifiedName,
  places: readonly ColumnPlace[],
  [loginPath, appPath]: Paths,
): Promise<Search> {
  const tables = [...new Set(places.map(({ table }) => table))];
  const byName = await readSchemas(select, counters.name, tables);
  const all = [...new Set(byName.values())];
  const [atLogin = [], path = []] = [loginPath, appPath ?? loginPath].map((names) =>
    names.flatMap((each) => byName.get(each) ?? []),
  );
  const usual = atLogin.find(({ mayDraw }) => mayDraw !== undefined) ?? atLogin[0];
  const first = counters.schema === undefined ? usual : all.find((schema) => schema.name === counters.schema);

  const reached = places.flatMap(({ schema, table, column }) => {
    const home = (schema === undefined ? path : [byName.get(schema)]).find((each) => each?.tables.includes(table));
    return home ? { home, table: quoted(home.name, table), column: quoted(column) } : [];
  });
  const rank = (schema: Schema): number => (path.includes(schema) ? path.indexOf(schema) : path.length);
  const homes = reached.map(({ home }) => home).sort((a, b) => rank(a) - rank(b) || (a.name < b.name ? -1 : 1));
  const ofTable = homes.at(-1);

  const isShared = ofTable !== undefined && (await isListed(select, name, ofTable));
  const choices = ofTable ? [ofTable, first, isShared ? usual : undefined] : [first, path[0]];
  const own = [...new Set(choices)].flatMap((schema) => schema ?? []);
  const others = ofTable ? all.filter((schema) => !own.includes(schema) && schema.tables.length < tables.length) : [];
  const rows = await readRows(select, name, [...own, ...others]);
  return {
    usual,
    first,
    path,
    ofTable,
    columns: reached,
    hasTenants: all.filter((schema) => schema.tables.length === tables.length).length > 1,
    isShared,
    ownRows: rows.filter(({ schema }) => own.includes(schema)),
    otherRows: rows.filter(({ schema }) => !own.includes(schema)),
  };
}

/** Whether any of the tables has ever had a row, as far as its file and the statistics show. */
export async function wereWritten(select: Select, { columns }: Search): Promise<boolean> {
  const tables = join(columns.map(({ table }) => sql`${table}::regclass`));
  const query = sql`SELECT 1 FROM unnest(ARRAY[${tables}]) t WHERE pg_relation_size(t) + pg_stat_get_tuples_inserted(t) > 0`;
  return (await select(query)).length > 0;
}

/** Not the present path: through a pooler, that may be one that Knex has left on the server's connection. */
export async function readLoginPath(select: Select): Promise<string[]> {
  const [[path] = []] = await select(raw("SELECT reset_val FROM pg_settings WHERE name = 'search_path'"));
  return namesInPath(path ?? '');
}
