import { hasCode } from '../../errors.js';
import { greater, LAST_BIGINT_ID } from '../../limits.js';
import { type ColumnPlace, cellsOf, literal, quote, type RunSql } from '../tables/flavour.js';
import { largestKey } from '../tables/largest-key.js';

/** One schema, as it bears on one sequence. */
interface Schema {
  name: string;
  /** Its place on the application's search path, from 1; 0 if it is not on it. */
  order: number;
  /** Where version 0.1 put this instance's counters. */
  isFirst: boolean;
  /** Has a table of counters that the allocator's account may use. */
  hasCounters: boolean;
  mayCreate: boolean;
  /** The tables of the sequence that it holds, each as the application reaches it or as a namesake. */
  tables: number;
  isReached: boolean;
}

interface Counter {
  schema: Schema;
  next: bigint;
  hasMax: boolean;
}

/** Where a sequence's row is, or is to be made, and what it must be raised to first. */
export interface Home {
  schema: string | undefined;
  exists: boolean;
  atLeast?: bigint;
}

export interface Survey {
  run: RunSql;
  /** The table of counters, with no schema. */
  table: string;
  /** The first schema of Knex's `searchPath`. */
  first: string | undefined;
}

const text = (value: string): string => literal('postgres', value);

async function schemasOf({ run, table, first }: Survey, places: readonly ColumnPlace[]): Promise<Schema[]> {
  const reached = places.map(
    ({ schema, table: name }) =>
      `(t.relname = ${text(name)} AND ${schema ? `n.nspname = ${text(schema)}` : 'pg_table_is_visible(t.oid)'})`,
  );
  const counters = `FROM pg_class t WHERE t.relnamespace = n.oid AND t.relname = ${text(table)}`;
  // With no searchPath, the allocator's own connections follow the path that the server gave them at login.
  const atLogin = `SELECT replace(btrim(entry, ' "'), '$user', session_user) AS name, place
    FROM pg_settings, unnest(string_to_array(reset_val, ',')) WITH ORDINALITY e(entry, place) WHERE pg_settings.name = 'search_path'`;
  const rows = await cellsOf(
    run,
    `SELECT n.nspname::text AS a, COALESCE(array_position(current_schemas(false), n.nspname), 0) AS b,
      n.nspname = ${
        first
          ? text(first)
          : `(SELECT l.name FROM (${atLogin}) l JOIN pg_namespace s ON s.nspname = l.name
        ORDER BY NOT EXISTS (SELECT 1 FROM pg_class t WHERE t.relnamespace = s.oid AND t.relname = ${text(table)}), place LIMIT 1)`
      } AS c,
      EXISTS (SELECT 1 ${counters} AND has_column_privilege(session_user, t.oid, 'next_value', 'UPDATE')
        AND has_table_privilege(session_user, t.oid, 'SELECT')) AS d,
      COALESCE((SELECT has_table_privilege(session_user, t.oid, 'INSERT') ${counters}),
        has_schema_privilege(session_user, n.oid, 'CREATE')) AS e,
      (SELECT count(*) FROM pg_class t WHERE t.relnamespace = n.oid AND t.relname IN (${places.map((place) => text(place.table)).join(', ') || 'NULL'})) AS f,
      EXISTS (SELECT 1 FROM pg_class t WHERE t.relnamespace = n.oid AND (${reached.join(' OR ') || 'false'})) AS g
    FROM pg_namespace n WHERE n.nspname !~ '^pg_' AND has_schema_privilege(session_user, n.oid, 'USAGE') ORDER BY 1`,
  );
  return rows.map(([name = '', order, isFirst, hasCounters, mayCreate, tables, isReached]) => ({
    name,
    order: Number(order),
    isFirst: isFirst === 'true',
    hasCounters: hasCounters === 'true',
    mayCreate: mayCreate === 'true',
    tables: Number(tables),
    isReached: isReached === 'true',
  }));
}

/** The schemas on the search path that have counters. */
export async function schemasWithCounters(survey: Survey): Promise<string[]> {
  const schemas = await schemasOf(survey, []);
  return schemas
    .filter(({ order, isFirst, hasCounters }) => hasCounters && (order > 0 || isFirst))
    .map(({ name }) => name);
}

async function countersIn({ run, table }: Survey, schemas: Schema[], name: string): Promise<Counter[]> {
  if (schemas.length === 0) return [];
  const selects = schemas.map(
    (schema, at) => `SELECT ${at} AS a, next_value::text AS b, max_value::text AS c
      FROM ${quote('postgres', schema.name)}.${quote('postgres', table)} WHERE name = ${text(name)}`,
  );
  // `pool.afterCreate` may have taken on a role with other rights than the allocator's account.
  await run('BEGIN; SET LOCAL ROLE NONE');
  const rows = await cellsOf(run, selects.join(' UNION ALL ')).finally(() => run('ROLLBACK'));
  return rows.map(([at, next = '', max]) => ({
    schema: schemas[Number(at)] as Schema,
    next: BigInt(next),
    hasMax: max !== undefined,
  }));
}

async function largestOf({ run }: Survey, places: readonly ColumnPlace[]): Promise<bigint> {
  const range = { first: 0n, last: LAST_BIGINT_ID };
  let largest = 0n;
  for (const place of places) {
    const unreadable = async (): Promise<undefined> => undefined;
    const found = await largestKey(run, 'postgres', place, range, unreadable).catch((error: unknown) => {
      if (hasCode(error, 'UNAUTHORIZED')) return undefined;
      throw error;
    });
    largest = greater(largest, found);
  }
  return largest;
}

/**
 * A counter belongs in the schema of the table that it feeds, which is the same whatever path leads there.
 * Version 0.1 put it in the first schema of `searchPath`. Such a row is still used: by its own instance, and by
 * any other that reaches the table, since a schema with the row and no such table can only have fed one elsewhere.
 */
export async function findHome(survey: Survey, name: string, places: readonly ColumnPlace[]): Promise<Home> {
  const schemas = await schemasOf(survey, places);
  const onPath = schemas.filter(({ order }) => order > 0).sort((a, b) => a.order - b.order);
  const first = schemas.find(({ isFirst }) => isFirst);
  // Of several tables, the one furthest along the path is the most widely shared.
  const reached = schemas.filter(({ isReached }) => isReached).sort((a, b) => (a.order || 1e6) - (b.order || 1e6));
  const beside = reached.at(-1);
  const wanted = new Set(places.map(({ table }) => table)).size;
  const isOwn = (schema: Schema): boolean => schema === first || schema === beside;
  const mayFeed = (schema: Schema): boolean => (beside ? schema.tables < wanted : schema === onPath[0]);
  const candidates = schemas.filter((schema) => schema.hasCounters && (isOwn(schema) || mayFeed(schema)));
  const found = await countersIn(survey, candidates, name);
  const own = found.filter(({ schema }) => isOwn(schema));
  // A row with a max is one region's, and no other's to share or to raise.
  const bounded = own.find(({ hasMax }) => hasMax);
  if (bounded) return { schema: (own.find(({ schema }) => schema === first) ?? bounded).schema.name, exists: true };
  const others = found.filter(({ schema, hasMax }) => !isOwn(schema) && !hasMax);
  // With no row of its own, an instance takes up only one that can have fed the table: one that is ahead of its keys.
  const floor = own.length === 0 && others.length > 0 ? await largestOf(survey, places) : 0n;
  const counters = [...own, ...others.filter(({ next }) => next > floor)];
  const [only] = counters;
  if (only && counters.length === 1) return { schema: only.schema.name, exists: true };

  const isThere = counters.some(({ schema }) => schema === beside);
  const home = [beside, own[0]?.schema, survey.first ? undefined : onPath[0], first].find(
    (schema) => schema && (schema.mayCreate || counters.some((counter) => counter.schema === schema)),
  );
  const nexts = (isThere ? own : counters).map(({ next }) => next);
  const atLeast = nexts.length > 0 ? nexts.reduce(greater) : undefined;
  return { schema: home?.name ?? survey.first, exists: atLeast !== undefined, atLeast };
}
