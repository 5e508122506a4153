import type { Deadline } from '../../scheduling/deadline.js';
import { raw } from '../../stores/sql/fragment.js';
import type { SeriesDatabase } from '../database.js';
import type { CallersTables } from '../gapless/callers-tables.js';
import { Entry } from './entry.js';
import type { KeyRecord, KeyRequest } from './records.js';

/** For numbers that come from frames, and so cannot be recorded in the step that draws them. */
export interface KeyStore {
  read(deadline: Deadline, request: KeyRequest): Promise<KeyRecord | undefined>;
  /** Does nothing if the key has a number. */
  insert(deadline: Deadline, request: KeyRequest, first: number): Promise<void>;
  /** The last call for each key. Calls take turns, so that only the first draws. */
  readonly turns: Map<string, Promise<unknown>>;
}

export const idOf = ({ owner, key }: KeyRequest): string => `${owner}\n${key}`;

export function sqlKeys(series: SeriesDatabase, tables: CallersTables): KeyStore {
  const { dialect } = series.database;
  return {
    turns: new Map(),
    async read(deadline, request) {
      await tables.findKeys(deadline);
      const entry = new Entry(dialect, tables.keys, request);
      return entry.read(await series.select(deadline, raw(entry.lookUp)));
    },
    async insert(deadline, request, first) {
      const entry = new Entry(dialect, tables.keys, request);
      const fill = `UPDATE ${entry.table} SET ${entry.assign(first)} WHERE ${entry.where} AND first_n IS NULL`;
      const script = dialect.name === 'mysql' ? [entry.insertEmpty, fill] : [entry.insert(first)];
      const statements = script.map((statement) => raw(tables.prefix + statement));
      await series.write(deadline, (session, attempt) => session.commit(statements, attempt));
    },
  };
}

export function memoryKeys(): KeyStore {
  const records = new Map<string, KeyRecord>();
  return {
    turns: new Map(),
    read: async (_, request) => records.get(idOf(request)),
    async insert(_, request, first) {
      if (!records.has(idOf(request))) records.set(idOf(request), { ...request, first });
    },
  };
}
