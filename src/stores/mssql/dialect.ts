import type { Dialect, Fault } from '../sql/dialect.js';
import { codeOf } from '../sql/driver.js';
import { faultOf } from '../sql/faults.js';
import { raw, sql } from '../sql/fragment.js';
import { durability, hasRight, replication } from './health.js';
import { createTable, scripts } from './scripts.js';

const FAULTS: Partial<Record<Fault, number[]>> = {
  busy: [1205, 1222, 3960],
  duplicate: [2627, 2601, 2714],
  overflow: [8115, 220],
  'missing-table': [208],
  'missing-routine': [2812],
  'missing-database': [2760, 911],
  'read-only': [3906],
  denied: [229, 230, 262, 297, 300],
  rejected: [102, 207, 245, 515, 547, 2628, 8114, 8152],
};

interface MssqlError {
  number?: number;
  precedingErrors?: MssqlError[];
  originalError?: { isTransient?: boolean };
}

function classify(error: unknown): Fault {
  const { number = 0, precedingErrors = [], originalError } = error as MssqlError;
  // Azure refuses logins while it fails over (40613 and others), and the driver marks those.
  if (codeOf(error) === 'ELOGIN') return originalError?.isTransient ? 'lost' : 'login';
  // Of a batch's errors the driver throws the last, but the first is the cause.
  return faultOf(FAULTS, precedingErrors[0]?.number ?? number) ?? faultOf(FAULTS, number) ?? 'lost';
}

export const mssql: Dialect = {
  name: 'mssql',
  title: 'SQL Server',
  fitsIdentifier: (name) => name.length <= 128,
  quote: (identifier) => `[${identifier.replaceAll(']', ']]')}]`,
  fold: (identifier) => identifier,
  asText: (number) => `CAST(${number} AS VARCHAR(50))`,
  limit: (count) => `OFFSET 0 ROWS FETCH NEXT ${count} ROWS ONLY`,
  classify,
  createTable,
  scripts,
  columnCatalog: (schema) => sql`
    SELECT TABLE_NAME AS table_name, COLUMN_NAME AS column_name,
      CASE WHEN DATA_TYPE IN ('decimal', 'numeric')
        THEN CONCAT(DATA_TYPE, '(', NUMERIC_PRECISION, ',', NUMERIC_SCALE, ')') ELSE DATA_TYPE END AS data_type
    FROM INFORMATION_SCHEMA.COLUMNS
    WHERE ${schema === undefined ? raw('TABLE_SCHEMA = OBJECT_SCHEMA_NAME(OBJECT_ID(QUOTENAME(TABLE_NAME)))') : sql`TABLE_SCHEMA = ${schema}`}`,
  readOnlyQuery: raw("SELECT CASE WHEN DATABASEPROPERTYEX(DB_NAME(), 'Updateability') = 'READ_ONLY' THEN 1 ELSE 0 END"),
  durability,
  replication,
  hasRight,
};
