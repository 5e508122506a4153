import type { Knex } from 'knex';
import { withoutPlaceholder } from '../../allocator/placeholders.js';
import { IdframeError, invalid, messageOf, show } from '../../errors.js';
import { greater } from '../../limits.js';
import type {
  Attempt,
  BatchAnswer,
  Finding,
  Frame,
  FrameRequest,
  FrameStore,
  KeyColumn,
  KeyRange,
  Location,
  Member,
  Page,
  SequenceDefinition,
  SequenceState,
} from '../../stores/frame-store.js';
import type { Select } from '../../stores/sql/dialect.js';
import { sql } from '../../stores/sql/fragment.js';
import type { SqlStore } from '../../stores/sql/sql-store.js';
import { searchPathOf, sharedBy } from '../internals/knex.js';
import type { ColumnPlace } from '../tables/flavour.js';
import { feedingRows, type Search, schemaForNewRow } from './find-rows.js';
import { makeRowUnderLock } from './make-row.js';
import { type Rows, reserveFromAll } from './reserve-from-all.js';
import { areNew, type CounterRow, readRows, readSchemas, type Schema, type Schemas } from './schemas.js';

/** Enough for a process of version 0.1 to get from its look for a row to making one. */
const OLD_PROCESS_MS = 250;

/** The columns that `withIds` has bound to a sequence on this instance. */
export function tablesFedBy(knex: Knex, name: string): Map<string, ColumnPlace> {
  const all = sharedBy(knex, 'tables', () => new Map<string, Map<string, ColumnPlace>>());
  if (!all.has(name)) all.set(name, new Map());
  return all.get(name) as Map<string, ColumnPlace>;
}

/** PostgreSQL's counters for a Knex instance, each in the schema that `find-rows` names for it. */
export class SearchPathStore implements FrameStore {
  readonly concurrency: number;
  readonly #knex: Knex;
  /** On the first schema. The other schemas' stores share its connections. */
  readonly #first: SqlStore;
  readonly #warn: (message: string, name: string) => void;
  readonly #bySchema = new Map<string, SqlStore>();
  readonly #byName = new Map<string, Rows>();
  #appPath: Promise<string[] | undefined> | undefined;

  constructor(knex: Knex, first: SqlStore, warn: (message: string, name: string) => void) {
    this.#knex = knex;
    this.#first = first;
    this.#warn = warn;
    this.concurrency = first.concurrency;
  }

  reserve(name: string, request: FrameRequest, attempt: Attempt): Promise<Frame> {
    const known = this.#byName.get(name);
    if (known?.length === 1) return known[0].reserve(name, request, attempt);
    return this.#rowsOf(name, attempt).then((rows) => reserveFromAll(rows, name, request, attempt));
  }

  /** A sequence whose row is not known yet, or that has several, is left to be asked for alone. */
  async reserveMany(
    members: readonly Member<FrameRequest>[],
    attempt: Attempt,
  ): Promise<BatchAnswer<Frame | 'missing'>[]> {
    const storeOf = ({ name }: Member<FrameRequest>): SqlStore | undefined =>
      this.#byName.get(name)?.length === 1 ? this.#byName.get(name)?.[0] : undefined;
    const answers = new Map<string, BatchAnswer<Frame | 'missing'>>();
    const reserveIn = async (store: SqlStore | undefined): Promise<void> => {
      const group = members.filter((member) => storeOf(member) === store);
      const won = await store?.reserveMany?.(group, attempt);
      for (const [at, { name }] of group.entries()) answers.set(name, won?.[at]);
    };
    await Promise.all([...new Set(members.map(storeOf))].map(reserveIn));
    return members.map(({ name }) => answers.get(name));
  }

  async create(name: string, definition: SequenceDefinition, attempt: Attempt): Promise<boolean> {
    const known = this.#byName.get(name);
    if (known) return known[0].create(name, definition, attempt);
    const search = await this.#search(name, attempt);
    const found = await feedingRows(search, definition);
    if (found.length > 0) return this.#adopt(name, found, search, attempt).then(() => false);
    const { ofTable, usual } = search;
    const schema = schemaForNewRow(search);
    const store = this.#storeIn(schema, search);
    // Only for a table outside the usual schema do instances differ in where they would make the row.
    if (ofTable === undefined || ofTable === usual) {
      const isMade = await store.create(name, definition, attempt);
      this.#byName.set(name, [store]);
      return isMade;
    }
    const hasNoNewRival = async (select: Select): Promise<boolean> =>
      (await this.#search(name, attempt, select)).rows.length === search.rows.length;
    const isMade = await makeRowUnderLock(store, name, definition, attempt, hasNoNewRival);
    if (isMade === undefined) return this.create(name, definition, attempt);
    if (schema !== ofTable) {
      // Version 0.1 takes no lock, and may be making its row beside the table just now.
      const waitMs = BigInt(Math.floor(Math.min(OLD_PROCESS_MS, attempt.timeoutMs / 10)));
      await this.#select(attempt)(sql`SELECT pg_sleep(${waitMs} / 1000.0)`);
      await this.#rowsOf(name, attempt);
    }
    if (!this.#byName.has(name)) this.#byName.set(name, [store]);
    return isMade;
  }

  async advance(name: string, to: bigint, attempt: Attempt): Promise<void> {
    for (const store of await this.#rowsOf(name, attempt)) await store.advance(name, to, attempt);
  }

  async read(name: string, attempt: Attempt): Promise<SequenceState | undefined> {
    const [main, ...others] = await this.#rowsOf(name, attempt, 'only look');
    const state = await main.read(name, attempt);
    for (const other of others) if (state) state.next = greater(state.next, (await other.read(name, attempt))?.next);
    return state;
  }

  async list(page: Page, attempt: Attempt): Promise<SequenceState[]> {
    const search = await this.#search('', attempt);
    const onPath = [search.first, ...search.path].filter((schema) => schema?.hasCounters);
    const states = new Map<string, SequenceState>();
    const known = [...this.#byName.values()].flat();
    for (const store of new Set([...onPath.map((schema) => this.#storeIn(schema, search)), ...known])) {
      for (const state of await store.list(page, attempt)) {
        if (state.next > (states.get(state.name)?.next ?? -1n)) states.set(state.name, state);
      }
    }
    const inOrder = [...states.values()].sort((a, b) => Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)));
    return inOrder.slice(0, page.limit);
  }

  check(attempt: Attempt): Promise<void> {
    return this.#first.check(attempt);
  }

  keyColumn(source: string, attempt: Attempt, range?: KeyRange): Promise<KeyColumn> {
    return this.#first.keyColumn(source, attempt, range);
  }

  inspect(attempt: Attempt): Promise<Finding[]> {
    return this.#first.inspect(attempt);
  }

  locate(attempt: Attempt): Promise<Location> {
    return this.#first.locate(attempt);
  }

  /** A series has no table of the application's to stand beside, and each search path would lead to counters of its own. */
  get place(): SqlStore['place'] {
    const { place } = this.#first;
    if ((place.table.schema ?? 'public') === 'public') return place;
    throw invalid(
      "A series cannot follow Knex's searchPath, since instances with different paths would issue the same numbers. Open it on createAllocator({ url, table: 'SCHEMA.idframe_sequences' }), with the schema that is to hold its counters.",
    );
  }

  sibling(table: string): FrameStore {
    return this.#first.sibling(table);
  }

  close(): Promise<void> {
    return this.#first.close();
  }

  #storeIn(schema: Schema | undefined, { first }: Schemas): SqlStore {
    if (schema === undefined || schema === first) return this.#first;
    const store = this.#bySchema.get(schema.name) ?? this.#first.sibling(schema.counters);
    this.#bySchema.set(schema.name, store);
    return store;
  }

  /** With no row, the store that would make it, and that says so in the usual way. */
  async #rowsOf(name: string, attempt: Attempt, onlyLook?: 'only look'): Promise<Rows> {
    const known = this.#byName.get(name);
    if (known) return known;
    const search = await this.#search(name, attempt);
    const found = await feedingRows(search);
    if (found.length === 0) return [this.#storeIn(schemaForNewRow(search), search)];
    if (!onlyLook) await this.#adopt(name, found, search, attempt);
    return found.map(({ schema }) => this.#storeIn(schema, search)) as Rows;
  }

  async #adopt(name: string, found: CounterRow[], search: Search, attempt: Attempt): Promise<void> {
    const rows = found.map(({ schema }) => this.#storeIn(schema, search)) as Rows;
    const [{ schema, next, max }] = found as [CounterRow];
    // The row may have been made for another tenant's table, with no regard to this one's keys.
    if (search.hasTenants && schema !== search.ofTable && tablesFedBy(this.#knex, name).size > 0) {
      const largest = await this.#largestKey(search, attempt, next, max).catch(() => undefined);
      if (largest !== undefined && largest >= next) await rows[0].advance(name, largest + 1n, attempt);
    }
    this.#byName.set(name, rows);
    const tables = found.map((row) => row.schema.counters).join(' and ');
    if (rows.length > 1) {
      this.#warn(
        `Sequence ${show(name)} has rows in ${tables}. This allocator draws on all, but a program that uses one would repeat the other's IDs. Run "idframe doctor".`,
        name,
      );
    } else if (search.first === search.usual && rows[0] !== this.#first) {
      this.#warn(
        `Sequence ${show(name)} has its row in ${tables}, where only allocatorFromKnex() finds it. Give that as the option table to every program that draws on it.`,
        name,
      );
    }
  }

  #select(attempt: Attempt): Select {
    return (query) => this.#first.place.database.reading(attempt, (run) => run(query));
  }

  async #search(name: string, attempt: Attempt, select = this.#select(attempt)): Promise<Search> {
    const bound = [...tablesFedBy(this.#knex, name).values()];
    // A sequence that no plugin knows is often called like its table.
    const places = bound.length > 0 ? bound : [{ table: name, column: 'id' }];
    const schemas = await readSchemas(select, this.#first.place.table, places, await this.#pathOfApp(attempt));
    return {
      ...schemas,
      rows: await readRows(select, name, schemas),
      largestKey: () => this.#largestKey(schemas, attempt),
      areTablesNew: () => areNew(select, schemas),
    };
  }

  async #largestKey({ columns }: Schemas, attempt: Attempt, next?: bigint, last?: bigint): Promise<bigint | undefined> {
    let largest = 0n;
    try {
      for (const { table, column } of columns) {
        const measure = (range?: KeyRange): Promise<KeyColumn> => this.keyColumn(`${table}.${column}`, attempt, range);
        const all = await measure(last === undefined ? undefined : { first: 0n, last });
        largest = greater(largest, (await withoutPlaceholder(all, next, measure)).largest);
      }
    } catch (error) {
      if ((error as IdframeError).retryable && !('isTruncated' in (error as object))) throw error;
      return undefined;
    }
    return largest;
  }

  #pathOfApp(attempt: Attempt): Promise<string[] | undefined> {
    this.#appPath ??= searchPathOf(this.#knex).catch(async (cause: unknown) => {
      this.#appPath = undefined;
      // The store names a wrong password or a server that is away better than Knex does.
      await this.check(attempt);
      throw new IdframeError('UNAVAILABLE', `Cannot read Knex's search path: ${messageOf(cause)}`, { cause });
    });
    attempt.onAbandon(() => {
      this.#appPath = undefined;
    });
    return this.#appPath;
  }
}
