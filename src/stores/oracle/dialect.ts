import { messageOf } from '../../errors.js';
import type { Dialect, Fault } from '../sql/dialect.js';
import { faultOf } from '../sql/faults.js';
import { raw, sql } from '../sql/fragment.js';
import { doubleQuote } from '../sql/names.js';
import { TITLES } from '../sql/titles.js';
import { durability, hasRight, ownerOf, replication } from './health.js';
import { createTable } from './scripts.js';
import { secondCounter } from './second-counter.js';

const FAULTS: Partial<Record<Fault, string[]>> = {
  busy: ['ORA-00054', 'ORA-00060', 'ORA-08177', 'ORA-30006', 'ORA-04021'],
  duplicate: ['ORA-00001', 'ORA-00955'],
  overflow: ['ORA-01438', 'ORA-01426'],
  'missing-table': ['ORA-00942'],
  'missing-routine': ['PLS-00201', 'PLS-00905'],
  'missing-database': ['ORA-01918', 'NJS-516', 'NJS-517', 'NJS-520'],
  'read-only': ['ORA-16000'],
  denied: ['ORA-01031', 'ORA-01950', 'ORA-41900', 'PLS-00904'],
  login: ['ORA-01005', 'ORA-01017', 'ORA-01045', 'ORA-28000', 'ORA-28001', 'NJS-101', 'NJS-116'],
  rejected: [
    'ORA-00904',
    'ORA-01400',
    'ORA-01422',
    'ORA-01722',
    'ORA-12899',
    'NJS-007',
    'NJS-125',
    'NJS-512',
    'NJS-514',
    'NJS-515',
  ],
};

/** A block that does not compile, a constraint, a broken trigger, or an error that a trigger raised. */
const REJECTED = /^ORA-(06550|0229[012]|0409[18]|20\d{3})$/;

/** A fault in a PL/SQL block comes as ORA-06550, with its cause further down the message. */
function classify(error: unknown): Fault {
  const codes = messageOf(error).match(/\b(?:ORA|PLS|NJS)-\d+/g) ?? [];
  const known = codes.map((code) => faultOf(FAULTS, code)).find((fault) => fault !== undefined);
  return known ?? (REJECTED.test(codes[0] ?? '') ? 'rejected' : 'lost');
}

export const oracle: Dialect = {
  name: 'oracle',
  title: TITLES.oracle,
  fitsIdentifier: (name) => Buffer.byteLength(name) <= 128 && !name.includes('"'),
  quote: doubleQuote,
  fold: (identifier) => identifier.toUpperCase(),
  asText: (number) => `TO_CHAR(${number})`,
  limit: (count) => `FETCH FIRST ${count} ROWS ONLY`,
  classify,
  secondCounter,
  createTable,
  columnCatalog: (schema) => sql`
    SELECT table_name, column_name,
      CASE WHEN data_type = 'NUMBER' AND data_precision IS NOT NULL
        THEN 'NUMBER(' || data_precision || ',' || data_scale || ')' ELSE data_type END AS data_type
    FROM all_tab_columns WHERE owner = ${ownerOf(schema)}`,
  // A snapshot standby takes writes, and throws them all away later.
  readOnlyQuery: raw(
    "SELECT CASE WHEN SYS_CONTEXT('USERENV', 'DATABASE_ROLE') <> 'PRIMARY' THEN '1' ELSE '0' END FROM dual",
  ),
  durability,
  replication,
  hasRight,
};
