import type { Dialect, Fault } from '../sql/dialect.js';
import { codeOf } from '../sql/driver.js';
import { faultOf } from '../sql/faults.js';
import { raw, sql } from '../sql/fragment.js';
import { TITLES } from '../sql/titles.js';
import { durability, hasRight, replication } from './health.js';
import { createTable } from './scripts.js';
import { secondCounter } from './second-counter.js';

/** Our own error for a connection that is in a transaction. A new connection cures it. */
export const OPEN_TRANSACTION = 50_999;

const FAULTS: Partial<Record<Fault, number[]>> = {
  busy: [1205, 1222, 3960, 3961, 41301, 41302, 41305, 41325],
  duplicate: [2627, 2601, 2714],
  overflow: [8115, 220],
  'missing-table': [208],
  'missing-routine': [2812],
  'missing-database': [2760, 911],
  'read-only': [3906, 978],
  denied: [229, 230, 262, 297, 300],
  lost: [
    // A database that is starting, stopping or failing over.
    ...[921, 922, 927, 942, 952, 954, 955, 976, 983, 4221, 6005, 17142, 18401],
    // Azure, while it moves a database or is short of resources.
    ...[10928, 10929, 10936, 40143, 40197, 40501, 40540, 40613, 49918, 49919, 49920],
    OPEN_TRANSACTION,
  ],
};

/** From this severity up, the trouble is the server's and not the request's. */
const SERVER_SEVERITY = 17;

interface MssqlError {
  number?: unknown;
  class?: number;
  precedingErrors?: MssqlError[];
}

function classify(error: unknown): Fault {
  const last = error as MssqlError;
  // Of a batch's errors the driver throws the last, but the first is the cause.
  const first = last.precedingErrors?.[0] ?? last;
  const known = faultOf<unknown>(FAULTS, first.number) ?? faultOf<unknown>(FAULTS, last.number);
  if (known) return known;
  if (codeOf(error) === 'ELOGIN' || codeOf(error) === 'EFEDAUTH') return 'login';
  return typeof first.number === 'number' && (first.class ?? 0) < SERVER_SEVERITY ? 'rejected' : 'lost';
}

export const mssql: Dialect = {
  name: 'mssql',
  title: TITLES.mssql,
  fitsIdentifier: (name) => name.length <= 128,
  quote: (identifier) => `[${identifier.replaceAll(']', ']]')}]`,
  fold: (identifier) => identifier,
  asText: (number) => `CAST(${number} AS VARCHAR(50))`,
  limit: (count) => `OFFSET 0 ROWS FETCH NEXT ${count} ROWS ONLY`,
  classify,
  secondCounter,
  createTable,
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
