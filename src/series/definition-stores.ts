import { MAX_PAGE_SIZE } from '../limits.js';
import type { Deadline } from '../scheduling/deadline.js';
import type { Attempt } from '../stores/frame-store.js';
import type { Session } from '../stores/sql/dialect.js';
import { isFault } from '../stores/sql/faults.js';
import { raw, type Sql, sql } from '../stores/sql/fragment.js';
import type { SeriesDatabase } from './database.js';
import type { DefinitionRow, OwnDefinitionStore } from './stored.js';
import { createSeriesTables } from './tables.js';

/** The definitions in a database, on the allocator's own connections. */
export function sqlDefinitions(series: SeriesDatabase, deadline: Deadline): OwnDefinitionStore {
  const { database, tables } = series;
  const { dialect, connector } = database;
  const table = tables.definitions.quoted;

  async function select(rest: Sql): Promise<DefinitionRow[]> {
    const query = sql`SELECT name, ${raw(dialect.asText('revision'))}, definitions FROM ${raw(table)} ${rest}`;
    const rows = await series
      .select(deadline, query)
      .catch((error: unknown) => (isFault(error, 'missing-table') ? [] : Promise.reject(error)));
    return rows.map(([name, revision, definitions]) => ({
      name: name ?? '',
      revision: Number(revision),
      definitions: definitions ?? '',
    }));
  }

  /** A row or table that another process makes at the same moment will do as well. */
  function write(work: (session: Session, attempt: Attempt) => Promise<unknown>): Promise<unknown> {
    return series.run(deadline, (attempt) =>
      database
        .writing(attempt, (session) => work(session, attempt))
        .catch((error: unknown) => isFault(error, 'duplicate') || Promise.reject(error)),
    );
  }

  return {
    read: async (name) => (await select(sql`WHERE name = ${name}`))[0],
    async list() {
      const all: DefinitionRow[] = [];
      for (let where = raw(''); ; where = sql`WHERE name > ${all.at(-1)?.name ?? ''}`) {
        const page = await select(sql`${where} ORDER BY name ${raw(dialect.limit(MAX_PAGE_SIZE))}`);
        all.push(...page);
        if (page.length < MAX_PAGE_SIZE) return all;
        deadline.extendTo(deadline.clock.nextDeadline());
      }
    },
    async insert({ name, revision, definitions }) {
      const values = sql`${name}, ${BigInt(revision)}, ${definitions}`;
      const row = {
        table,
        key: sql`name = ${name}`,
        columns: 'name, revision, definitions',
        values,
        keyIsUnique: true,
      };
      const insert = (): Promise<unknown> => write((session, attempt) => session.insert(row, attempt));
      try {
        await insert();
      } catch (error) {
        if (!isFault(error, 'missing-table')) throw error;
        await series.run(deadline, async (attempt) => connector.makeDatabase?.(attempt));
        for (const statement of createSeriesTables(dialect, tables))
          await write((session, attempt) => session.define(statement, attempt));
        await insert();
      }
    },
    async replace({ name, revision, definitions }) {
      const change = {
        table,
        key: sql`name = ${name}`,
        guard: sql`revision = ${BigInt(revision - 1)}`,
        assignment: sql`revision = ${BigInt(revision)}, definitions = ${definitions}`,
        returning: [dialect.quote(dialect.fold('revision'))],
      };
      await write((session, attempt) => session.update(change, attempt));
    },
  };
}

export function memoryDefinitions(): OwnDefinitionStore {
  const rows = new Map<string, DefinitionRow>();
  async function put(row: DefinitionRow): Promise<void> {
    if (row.revision === (rows.get(row.name)?.revision ?? 0) + 1) rows.set(row.name, row);
  }
  return { read: async (name) => rows.get(name), list: async () => [...rows.values()], insert: put, replace: put };
}
