import type { Select } from '../../stores/sql/dialect.js';
import { join, sql } from '../../stores/sql/fragment.js';
import type { ColumnPlace } from '../tables/flavour.js';

/** One PostgreSQL schema, as the allocator's account finds it. */
export interface Schema {
  name: string;
  /** Has a table of counters that the account may draw on. */
  hasCounters: boolean;
  mayCreate: boolean;
  /** Which of a sequence's tables it has, or has namesakes of. */
  tables: string[];
}

/** The schemas that bear on one sequence. */
export interface Schemas {
  all: Schema[];
  /** Where `createAllocator` keeps its counters, given the same connection settings. */
  usual: Schema | undefined;
  /** The application's search path. */
  path: Schema[];
  /** Where that path finds the sequence's table; of several tables, the one furthest along, which most paths share. */
  ofTable: Schema | undefined;
}

/** `appPath` is undefined where the application's connections have the same path as the allocator's. */
export async function readSchemas(
  select: Select,
  counters: string,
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
  for (const [name, table, position, isUsers, mayDraw, mayCreate] of rows) {
    const schema = byName.get(String(name)) ?? { name: String(name), hasCounters: false, mayCreate: false, tables: [] };
    byName.set(schema.name, Object.assign(schema, { hasCounters: mayDraw === 't', mayCreate: mayCreate === 't' }));
    if (isUsers === 't') byName.set('$user', schema);
    if (position) ownPath.add(schema);
    if (table === counters && position) usual ??= schema;
    if (table && table !== counters) schema.tables.push(table);
  }
  const path = appPath?.flatMap((name) => byName.get(name) ?? []) ?? [...ownPath];
  const homes = places.flatMap(({ schema, table }) => {
    const searched = schema === undefined ? path : [byName.get(schema)];
    return searched.find((each) => each?.tables.includes(table)) ?? [];
  });
  const rank = (schema: Schema): number => (path.includes(schema) ? path.indexOf(schema) : path.length);
  const ofTable = homes.sort((a, b) => rank(a) - rank(b) || (a.name < b.name ? -1 : 1)).at(-1);
  return { all: [...new Set(byName.values())], usual: usual ?? [...ownPath][0], path, ofTable };
}
