import type { SecondCounter } from '../frame-store.js';
import type { Dialect, DialectName, QualifiedName, Select } from './dialect.js';
import { raw, type Sql, sql } from './fragment.js';

interface Place {
  table: QualifiedName;
  column: string;
  /** The start of a statement that alters the table, and the column as that statement must write it. */
  alter: string;
  quoted: string;
}

type Finder = (select: Select, place: Place, dialect: Dialect) => Promise<SecondCounter | undefined>;

const CURRENT_SCHEMA = raw("SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA')");

const FINDERS: Record<DialectName, Finder> = {
  async postgres(select, { table, column, alter, quoted }) {
    const [[identity, fallback] = []] = await select(sql`
      SELECT a.attidentity::text, pg_get_expr(d.adbin, d.adrelid)
      FROM pg_attribute a LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
      WHERE a.attrelid = to_regclass(${table.quoted}) AND a.attname = ${column}`);
    if (identity) return { kind: 'an identity', cure: `Run: ${alter} ALTER COLUMN ${quoted} DROP IDENTITY` };
    if (!fallback?.includes('nextval(')) return undefined;
    return { kind: 'SERIAL, or a sequence as its default', cure: `Run: ${alter} ALTER COLUMN ${quoted} DROP DEFAULT` };
  },

  async mysql(select, { table, column, alter, quoted }) {
    const [[extra, fallback, type, comment] = []] = await select(sql`
      SELECT extra, column_default, column_type, QUOTE(column_comment) FROM information_schema.columns
      WHERE table_schema = ${table.schema ?? raw('DATABASE()')} AND table_name = ${table.name} AND column_name = ${column}`);
    if (/^nextval\(/i.test(fallback ?? '')) {
      return { kind: 'a sequence as its default', cure: `Run: ${alter} ALTER COLUMN ${quoted} DROP DEFAULT` };
    }
    if (!/auto_increment/i.test(extra ?? '')) return undefined;
    // MODIFY forgets what it does not repeat, and is refused on a column that a foreign key points at.
    const definition = `${quoted} ${type} NOT NULL${comment === "''" ? '' : ` COMMENT ${comment}`}`;
    return {
      kind: 'AUTO_INCREMENT',
      cure: `Run: SET foreign_key_checks = 0; ${alter} MODIFY ${definition}; SET foreign_key_checks = 1`,
    };
  },

  async sqlite(select, { table, column, quoted }) {
    // A primary key with no index of its own is the rowid.
    const rows = await select(sql`
      SELECT 1 FROM pragma_table_info(${table.name}) WHERE name = ${column} AND pk = 1
        AND NOT EXISTS (SELECT 1 FROM pragma_index_list(${table.name}) WHERE origin = 'pk')`);
    if (rows.length === 0) return undefined;
    return {
      kind: 'INTEGER PRIMARY KEY, which numbers itself',
      cure: `No ALTER removes it. Copy the rows into a new table that has ${quoted} BIGINT PRIMARY KEY NOT NULL.`,
    };
  },

  async mssql(select, { table, column, alter }, dialect) {
    const [[identity, constraint, fallback] = []] = await select(sql`
      SELECT CAST(c.is_identity AS INT), d.name, d.definition
      FROM sys.columns c LEFT JOIN sys.default_constraints d ON d.object_id = c.default_object_id
      WHERE c.object_id = OBJECT_ID(${table.quoted}) AND c.name = ${column}`);
    if (identity === '1') {
      return {
        kind: 'IDENTITY',
        cure: 'No ALTER removes it. Make a like table without IDENTITY, and move the rows there with ALTER TABLE ... SWITCH.',
      };
    }
    if (!constraint || !/NEXT VALUE FOR/i.test(fallback ?? '')) return undefined;
    return { kind: 'a sequence as its default', cure: `Run: ${alter} DROP CONSTRAINT ${dialect.quote(constraint)}` };
  },

  async oracle(select, { table, column, alter, quoted }) {
    const [[identity, fallback] = []] = await select(sql`
      SELECT identity_column, data_default FROM all_tab_columns
      WHERE owner = ${table.schema ?? CURRENT_SCHEMA}
        AND table_name = ${table.name} AND column_name = ${column}`);
    if (identity === 'YES') return { kind: 'an identity', cure: `Run: ${alter} MODIFY ${quoted} DROP IDENTITY` };
    if (!/nextval/i.test(fallback ?? '')) return undefined;
    return { kind: 'a sequence as its default', cure: `Run: ${alter} MODIFY ${quoted} DEFAULT NULL` };
  },
};

/** Selects the enabled triggers that may number the column: before an insert, they set it and draw on a sequence. */
const TRIGGERS: Partial<Record<DialectName, (place: Place) => Sql>> = {
  postgres: ({ table, column }) => sql`
    SELECT t.tgname FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
    WHERE t.tgrelid = to_regclass(${table.quoted}) AND t.tgenabled <> 'D' AND t.tgtype & 7 = 7
      AND p.prosrc ~* 'nextval' AND p.prosrc ~* ${setsColumn(column)}`,
  mysql: ({ table, column }) => sql`
    SELECT trigger_name FROM information_schema.triggers
    WHERE event_object_schema = ${table.schema ?? raw('DATABASE()')} AND event_object_table = ${table.name}
      AND action_timing = 'BEFORE' AND event_manipulation = 'INSERT'
      AND LOWER(action_statement) REGEXP 'nextval|next value for' AND LOWER(action_statement) REGEXP ${setsColumn(column)}`,
  oracle: ({ table, column }) => sql`
    SELECT t.trigger_name FROM all_triggers t
    JOIN all_trigger_cols c ON c.trigger_owner = t.owner AND c.trigger_name = t.trigger_name
    WHERE t.table_owner = ${table.schema ?? CURRENT_SCHEMA} AND t.table_name = ${table.name} AND c.column_name = ${column}
      AND t.status = 'ENABLED' AND t.triggering_event LIKE '%INSERT%' AND c.column_usage LIKE 'NEW%OUT%'`,
};

/** `NEW.id :=`, `SET NEW.id =` or `INTO NEW.id`, in lower case. */
function setsColumn(column: string): string {
  const name = `new[.]["\`]?${column.toLowerCase().replace(/\W/g, '.')}["\`]?`;
  return `${name}[[:space:]]*:?=|into[[:space:]]+${name}[^a-z0-9_]`;
}

/** The database's own way of numbering a column, if it has one. */
export async function findSecondCounter(
  dialect: Dialect,
  select: Select,
  table: QualifiedName,
  column: string,
  inTriggers: boolean,
): Promise<SecondCounter | undefined> {
  const place = { table, column, alter: `ALTER TABLE ${table.quoted}`, quoted: dialect.quote(column) };
  const declared = await FINDERS[dialect.name](select, place, dialect);
  const query = TRIGGERS[dialect.name]?.(place);
  if (declared || !query || !inTriggers) return declared;
  const [[trigger] = []] = await select(query);
  if (!trigger) return undefined;
  return {
    kind: `the trigger ${dialect.quote(trigger)}`,
    cure: 'Drop the trigger, or take the key out of it. Until then, it must leave a key that is given as it is.',
  };
}
