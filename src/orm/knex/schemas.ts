import type { QualifiedName, Select } from '../../stores/sql/dialect.js';
import { join, raw, sql } from '../../stores/sql/fragment.js';
import { doubleQuote } from '../../stores/sql/names.js';
import type { ColumnPlace } from '../tables/flavour.js';

/** One PostgreSQL schema, as the allocator's account finds it. */
export interface Schema {
  name: string;
  /** Its table of counters, quoted, whether or not that exists. */
  counters: string;
  /** Has a table of counters that the account may draw on. */
  hasCounters: boolean;
  mayCreate: boolean;
  /** Which of a sequence's tables it has, or has namesakes of. */
  tables: string[];
}

export interface CounterRow {
  schema: Schema;
  next: bigint;
  max: bigint | undefined;
}

/** The schemas that bear on one sequence. */
export interface Schemas {
  /** Where `createAllocator` keeps its counters, given the same connection settings. */
  usual: Schema | undefined;
  /** The first schema of `searchPath`, or else the usual one. */
  first: Schema | undefined;
  /** The application's search path. */
  path: Schema[];
  /** Where that path finds the sequence's table; of several tables, the one furthest along, which most paths share. */
  ofTable: Schema | undefined;
  /** Those whose row is this instance's, if they have one. */
  own: Schema[];
  /** Those whose row another instance may use for the same table, since they have no such table themselves. */
  others: Schema[];
  /** The sequence's columns that exist, quoted. */
  columns: { table: string; column: string }[];
  /** Several schemas have all of its tables. */
  hasTenants: boolean;
}

const quoted = (...names: string[]): string => names.map(doubleQuote).join('.');

/** `appPath` is undefined where the application's connections have the same path as the allocator's. */
export async function readSchemas(
  select: Select,
  { schema: firstName, name: counters }: QualifiedName,
  places: readonly ColumnPlace[],
  appPath: readonly string[] | undefined,
): Promise<Schemas> {
  const rows = await select(sql`
    SELECT n.nspname, t.relname, array_position(current_schemas(false), n.nspname), n.nspname = current_user,
      CASE WHEN t.relname = ${counters} AND EXISTS (SELECT 1 FROM pg_attribute WHERE attrelid = t.oid AND attname = 'next_value')
        THEN has_column_privilege(t.oid, 'next_value', 'SELECT') AND has_column_privilege(t.oid, 'next_value', 'UPDATE') END,
      CASE WHEN t.relname = ${counters} THEN has_any_column_privilege(t.oid, 'INSERT') ELSE has_schema_privilege(n.oid, 'CREATE') END
    FROM pg_namespace n
    LEFT JOIN pg_class t ON t.relnamespace = n.oid AND t.relname IN (${join([counters, ...places.map(({ table }) => table)])})
    WHERE n.nspname !~ '^pg_' AND has_schema_privilege(n.oid, 'USAGE') ORDER BY 3, 1, t.relname = ${counters}`);
  const byName = new Map<string, Schema>();
  const ownPath = new Set<Schema>();
  let usual: Schema | undefined;
  for (const [cell, table, position, isUsers, mayDraw, mayCreate] of rows) {
    const name = String(cell);
    const rights = { hasCounters: mayDraw === 't', mayCreate: mayCreate === 't' };
    const schema = byName.get(name) ?? { name, counters: quoted(name, counters), tables: [], ...rights };
    byName.set(name, Object.assign(schema, rights));
    if (isUsers === 't') byName.set('$user', schema);
    if (position) ownPath.add(schema);
    if (table === counters && position) usual ??= schema;
    if (table && table !== counters) schema.tables.push(table);
  }
  const path = appPath?.flatMap((name) => byName.get(name) ?? []) ?? [...ownPath];
  const columns = places.flatMap((place) => {
    const searched = place.schema === undefined ? path : [byName.get(place.schema)];
    const home = searched.find((each) => each?.tables.includes(place.table));
    return home ? { home, table: quoted(home.name, place.table), column: quoted(place.column) } : [];
  });
  const rank = (schema: Schema): number => (path.includes(schema) ? path.indexOf(schema) : path.length);
  const homes = columns.map(({ home }) => home);
  const ofTable = homes.sort((a, b) => rank(a) - rank(b) || (a.name < b.name ? -1 : 1)).at(-1);
  usual ??= [...ownPath][0];
  const all = [...new Set(byName.values())];
  const first = firstName === undefined ? usual : all.find(({ name }) => name === firstName);
  const own = [...new Set([ofTable, first, ofTable ? undefined : path[0]])].flatMap((schema) => schema ?? []);
  const tableCount = new Set(places.map(({ table }) => table)).size;
  const others = ofTable ? all.filter((schema) => !own.includes(schema) && schema.tables.length < tableCount) : [];
  const hasTenants = all.filter(({ tables }) => tables.length === tableCount).length > 1;
  return { usual, first, path, ofTable, own, others, columns, hasTenants };
}

/** The sequence's rows in the schemas that could feed its table. */
export async function readRows(select: Select, name: string, { own, others }: Schemas): Promise<CounterRow[]> {
  const schemas = [...own, ...others].filter(({ hasCounters }) => hasCounters);
  if (schemas.length === 0) return [];
  const selects = schemas.map(
    ({ counters }, at) => sql`SELECT ${BigInt(at)}, next_value, max_value FROM ${raw(counters)} WHERE name = ${name}`,
  );
  return (await select(join(selects, ' UNION ALL '))).map(([at, next, max]) => ({
    schema: schemas[Number(at)] as Schema,
    next: BigInt(next ?? 0),
    max: max ? BigInt(max) : undefined,
  }));
}

/** Whether none of the tables has ever had a row, as far as its file and the statistics show. */
export async function areNew(select: Select, { columns }: Schemas): Promise<boolean> {
  const tables = join(columns.map(({ table }) => sql`${table}::regclass`));
  const query = sql`SELECT 1 FROM unnest(ARRAY[${tables}]) t WHERE pg_relation_size(t) + pg_stat_get_tuples_inserted(t) > 0`;
  return (await select(query)).length === 0;
}
