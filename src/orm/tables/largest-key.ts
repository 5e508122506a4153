import type { Doubt } from '../../allocator/key-floor.js';
import { largestRealKey } from '../../allocator/placeholders.js';
import { IdframeError, messageOf } from '../../errors.js';
import type { KeyRange } from '../../stores/frame-store.js';
import { capacityOf } from '../../stores/sql/catalog.js';
import {
  asText,
  type ColumnPlace,
  cellsOf,
  DENIED,
  type Flavour,
  literal,
  quote,
  quoteTable,
  type RunSql,
} from './flavour.js';

/** What a first look at a column finds. `filtered` is a table under row-level security. */
type Sight = 'numbers' | 'text' | 'missing' | 'denied' | 'filtered';

/** For each database: what tells text from numbers, and a text key as a number, or NULL if it is none. */
const TEXT_KEYS: Record<Flavour, { kind?(key: string): string; asNumber(key: string): string }> = {
  postgres: { asNumber: (key) => `CASE WHEN ${key}::text ~ '^[0-9]{1,19}$' THEN ${key}::text::numeric END` },
  mysql: {
    kind: (key) => `IF(COLLATION(MAX(${key})) = 'binary', 'numbers', 'text')`,
    asNumber: (key) => `CASE WHEN ${key} REGEXP '^[0-9]{1,19}$' THEN CAST(${key} AS UNSIGNED) END`,
  },
  sqlite: {
    kind: (key) => `typeof(MAX(${key}))`,
    asNumber: (key) => `CASE WHEN ${key} NOT GLOB '*[^0-9]*' THEN CAST(${key} AS INTEGER) END`,
  },
  mssql: {
    kind: (key) => `CAST(SQL_VARIANT_PROPERTY(MAX(${key}), 'BaseType') AS VARCHAR(64))`,
    asNumber: (key) => `TRY_CAST(${key} AS BIGINT)`,
  },
  oracle: {
    kind: (key) => `CASE WHEN DUMP(MAX(${key})) LIKE 'Typ=2 %' THEN 'numbers' ELSE 'text' END`,
    asNumber: (key) => `CASE WHEN REGEXP_LIKE(${key}, '^[0-9]{1,19}$') THEN TO_NUMBER(${key}) END`,
  },
};

/** A failed statement would end the caller's transaction here, so the catalog is asked first, which cannot fail. */
async function lookInPostgres(run: RunSql, { schema, table, column }: ColumnPlace): Promise<Sight> {
  const text = (value: string): string => literal('postgres', value);
  const [[sight = 'missing'] = []] = await cellsOf(
    run,
    `SELECT CASE
      WHEN NOT (has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(t.oid, a.attnum, 'SELECT')) THEN 'denied'
      WHEN t.relrowsecurity AND row_security_active(t.oid) THEN 'filtered'
      WHEN y.typcategory = 'N' THEN 'numbers' ELSE 'text' END AS sight
    FROM pg_class t JOIN pg_namespace n ON n.oid = t.relnamespace
    JOIN pg_attribute a ON a.attrelid = t.oid AND a.attname = ${text(column)} JOIN pg_type y ON y.oid = a.atttypid
    WHERE t.relname = ${text(table)} AND ${schema ? `n.nspname = ${text(schema)}` : 'pg_table_is_visible(t.oid)'}`,
  );
  return sight as Sight;
}

async function look(run: RunSql, flavour: Flavour, place: ColumnPlace): Promise<Sight> {
  const kind = TEXT_KEYS[flavour].kind?.(quote(flavour, place.column));
  if (!kind) return lookInPostgres(run, place);
  try {
    const [[found = ''] = []] = await cellsOf(run, `SELECT ${kind} AS kind FROM ${quoteTable(flavour, place)}`);
    return /text|char/.test(found) ? 'text' : 'numbers';
  } catch (error) {
    const message = messageOf(error);
    if (DENIED.test(message)) return 'denied';
    if (
      /no such (table|column)|doesn't exist|Unknown column|Invalid (object|column) name|ORA-009(42|04)/i.test(message)
    )
      return 'missing';
    throw error;
  }
}

const CURRENT_SCHEMA = "SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA')";

/** Selects the column's type, as `capacityOf` reads it. */
function typeQuery(flavour: Flavour, place: ColumnPlace): string {
  const [schema, table, column] = [place.schema, place.table, place.column].map(
    (name) => name && literal(flavour, name),
  );
  const quoted = quoteTable(flavour, place);
  return {
    postgres: `SELECT format_type(COALESCE(NULLIF(typbasetype, 0), atttypid), GREATEST(atttypmod, typtypmod)) AS kind
      FROM pg_attribute JOIN pg_type y ON y.oid = atttypid WHERE attrelid = to_regclass(${literal(flavour, quoted)}) AND attname = ${column}`,
    mysql: `SELECT CAST(column_type AS CHAR) AS kind FROM information_schema.columns
      WHERE table_schema = ${schema ?? 'DATABASE()'} AND table_name = ${table} AND column_name = ${column}`,
    mssql: `SELECT CONCAT(TYPE_NAME(system_type_id), '(', [precision], ',', scale, ')') AS kind
      FROM ${place.database ? `${quote(flavour, place.database)}.` : ''}sys.columns
      WHERE object_id = OBJECT_ID(${literal(flavour, quoted)}) AND name = ${column}`,
    oracle: `SELECT 'number(' || COALESCE(data_precision, 38) || ')' AS kind FROM all_tab_columns
      WHERE owner = ${schema ?? CURRENT_SCHEMA} AND table_name = ${table} AND column_name = ${column}`,
    sqlite: "SELECT 'integer' AS kind",
  }[flavour];
}

/** Selects a row if the table is a view. */
function viewQuery(flavour: Flavour, place: ColumnPlace): string {
  const [schema, table] = [place.schema, place.table].map((name) => name && literal(flavour, name));
  const quoted = literal(flavour, quoteTable(flavour, place));
  return `SELECT 1 AS is_view ${
    {
      postgres: `FROM pg_class WHERE oid = to_regclass(${quoted}) AND relkind = 'v'`,
      mysql: `FROM information_schema.tables
        WHERE table_schema = ${schema ?? 'DATABASE()'} AND table_name = ${table} AND table_type = 'VIEW'`,
      mssql: `WHERE OBJECT_ID(${quoted}, 'V') IS NOT NULL`,
      oracle: `FROM all_views WHERE owner = ${schema ?? CURRENT_SCHEMA} AND view_name = ${table}`,
      sqlite: `FROM sqlite_master WHERE type = 'view' AND name = ${table} COLLATE NOCASE`,
    }[flavour]
  }`;
}

/** The largest key in a range, by plain SQL, from which no scope or soft-delete filter hides a row. */
export async function largestKey(
  run: RunSql,
  flavour: Flavour,
  place: ColumnPlace,
  range: KeyRange,
  throughStore: () => Promise<bigint | undefined>,
  doubt: (why: Doubt) => void,
): Promise<bigint | undefined> {
  const sight = await look(run, flavour, place);
  if (sight === 'missing') {
    doubt('missing');
    return undefined;
  }
  if (sight === 'denied') throw new IdframeError('UNAUTHORIZED', "The application's account may not read that column.");
  if (sight === 'filtered') {
    return throughStore().catch((cause: unknown) => {
      throw new IdframeError('UNAUTHORIZED', "Row-level security hides rows from the application's account.", {
        cause,
      });
    });
  }
  if ((await run(viewQuery(flavour, place))).length > 0) doubt('view');
  const column = quote(flavour, place.column);
  const key = sight === 'text' ? TEXT_KEYS[flavour].asNumber(column) : column;
  async function largest({ first, last }: KeyRange): Promise<bigint | undefined> {
    const [[found] = []] = await cellsOf(
      run,
      `SELECT ${asText(flavour, `MAX(${key})`)} AS largest FROM ${quoteTable(flavour, place)} WHERE ${key} BETWEEN ${first} AND ${last}`,
    );
    return found === undefined ? undefined : BigInt(found.replace(/\..*/, ''));
  }
  async function capacity(): Promise<bigint | undefined> {
    const [[type = ''] = []] = await cellsOf(run, typeQuery(flavour, place));
    return capacityOf(flavour, type);
  }
  return largestRealKey({ largest, capacity }, range);
}
