import type { Dialect, Fault } from '../sql/dialect.js';
import { faultOf } from '../sql/faults.js';
import { raw, sql } from '../sql/fragment.js';
import { TITLES } from '../sql/titles.js';
import { batch } from './batch.js';
import { backtick, durability, hasRight, replication } from './health.js';
import { createTable, IS_READ_ONLY } from './scripts.js';
import { secondCounter } from './second-counter.js';

const FAULTS: Partial<Record<Fault, number[]>> = {
  busy: [1205, 1213, 1020, 3101, 1969, 3024],
  duplicate: [1062, 1050],
  overflow: [1690, 1264],
  'missing-table': [1146],
  'missing-routine': [1305],
  'missing-database': [1049, 1046],
  'read-only': [1036, 1290, 1792, 1836, 1874],
  denied: [1142, 1143, 1227, 1370],
  login: [1044, 1045, 1130, 1251, 1698, 1820, 1862, 3118, 3159, 4151],
  rejected: [1364, 1366, 1267, 1442, 1449, 1644, 3819],
  lost: [1203, 1226],
};

function classify(error: unknown): Fault {
  const { errno = 0, sqlState = '' } = error as { errno?: number; sqlState?: string };
  return faultOf(FAULTS, errno) ?? (/^(22|23|42|45)/.test(sqlState) ? 'rejected' : 'lost');
}

export const mysql: Dialect = {
  name: 'mysql',
  title: TITLES.mysql,
  fitsIdentifier: (name) => name.length <= 64,
  quote: backtick,
  fold: (identifier) => identifier,
  asText: (number) => `CAST(${number} AS CHAR)`,
  limit: (count) => `LIMIT ${count}`,
  classify,
  secondCounter,
  createTable,
  batch,
  columnCatalog: (schema) => sql`
    SELECT table_name AS table_name, column_name AS column_name, column_type AS data_type
    FROM information_schema.columns WHERE table_schema = ${schema ?? raw('DATABASE()')}`,
  readOnlyQuery: raw(`SELECT ${IS_READ_ONLY}`),
  durability,
  replication,
  hasRight,
};
