import type { Knex } from 'knex';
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
import { postgres } from '../../stores/postgres/dialect.js';
import type { Select } from '../../stores/sql/dialect.js';
import { join, raw, sql } from '../../stores/sql/fragment.js';
import { doubleQuote, qualify } from '../../stores/sql/names.js';
import type { SqlStore } from '../../stores/sql/sql-store.js';
import { searchPathOf, sharedBy } from '../internals/knex.js';
import type { ColumnPlace } from '../tables/flavour.js';
import { type CounterRow, type Search, schemaForNewRow, schemasWithRow } from './find-rows.js';
import { readSchemas, type Schema } from './schemas.js';

/** The columns that `withIds` has bound to a sequence on this instance. */
export function tablesFedBy(knex: Knex, name: string): Map<string, ColumnPlace> {
  const all = sharedBy(knex, 'tables', () => new Map<string, Map<string, ColumnPlace>>());
  if (!all.has(name)) all.set(name, new Map());
  return all.get(name) as Map<string, ColumnPlace>;
}

/** The stores of a sequence's rows. More than one are left from an earlier version, or from differing settings. */
type Rows = [SqlStore, ...SqlStore[]];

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
  #lastLock: Promise<unknown> = Promise.resolve();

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
    const make = async (search: Search): Promise<boolean> => {
      if (await this.#find(name, search)) return false;
      const schema = schemaForNewRow(search);
      const isMade = await this.#storeIn(schema, search).create(name, definition, attempt);
      if (schema) this.#settle(name, [schema], search);
      return isMade;
    };
    const look = (): Promise<Search> => this.#search(name, attempt, definition.start);
    const search = await look();
    // Only for a table outside the usual schema do instances differ in where they would make the row.
    const isContested = search.ofTable !== undefined && search.ofTable !== search.usual;
    return isContested ? this.#locked(name, attempt, () => look().then(make)) : make(search);
  }

  async advance(name: string, to: bigint, attempt: Attempt): Promise<void> {
    for (const store of await this.#rowsOf(name, attempt)) await store.advance(name, to, attempt);
  }

  async read(name: string, attempt: Attempt): Promise<SequenceState | undefined> {
    const [main, ...others] = await this.#rowsOf(name, attempt);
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

  #tableIn({ name }: Schema): string {
    return qualify(postgres, name, this.#first.place.table.name).quoted;
  }

  #storeIn(schema: Schema | undefined, { first }: Search): SqlStore {
    if (schema === undefined || schema === first) return this.#first;
    const store = this.#bySchema.get(schema.name) ?? this.#first.sibling(this.#tableIn(schema));
    this.#bySchema.set(schema.name, store);
    return store;
  }

  /** With no row, the store that would make it, and that says so in the usual way. */
  async #rowsOf(name: string, attempt: Attempt): Promise<Rows> {
    const known = this.#byName.get(name);
    if (known) return known;
    const search = await this.#search(name, attempt);
    return (await this.#find(name, search)) ?? [this.#storeIn(schemaForNewRow(search), search)];
  }

  async #find(name: string, search: Search): Promise<Rows | undefined> {
    const schemas = await schemasWithRow(search);
    return schemas.length > 0 ? this.#settle(name, schemas, search) : undefined;
  }

  #settle(name: string, schemas: Schema[], search: Search): Rows {
    const rows = schemas.map((schema) => this.#storeIn(schema, search)) as Rows;
    this.#byName.set(name, rows);
    const tables = schemas.map((schema) => this.#tableIn(schema)).join(' and ');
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
    return rows;
  }

  async #search(name: string, attempt: Attempt, start = 1n): Promise<Search> {
    const { database, table } = this.#first.place;
    const select: Select = (query) => database.reading(attempt, (run) => run(query));
    const bound = [...tablesFedBy(this.#knex, name).values()];
    // A sequence that no plugin knows is often called like its table.
    const places = bound.length > 0 ? bound : [{ table: name, column: 'id' }];
    const schemas = await readSchemas(select, table.name, places, await this.#pathOfApp(attempt));
    const rowsIn = async (where: Schema[]): Promise<CounterRow[]> => {
      const selects = where.map(
        (schema, at) =>
          sql`SELECT ${BigInt(at)}, next_value, max_value FROM ${raw(this.#tableIn(schema))} WHERE name = ${name}`,
      );
      const rows = where.length > 0 ? await select(join(selects, ' UNION ALL ')) : [];
      return rows.map(([at, next, max]) => ({
        schema: where[Number(at)] as Schema,
        next: BigInt(next ?? 0),
        hasMax: max !== null,
      }));
    };
    return {
      ...schemas,
      first: table.schema === undefined ? schemas.usual : schemas.all.find((schema) => schema.name === table.schema),
      tables: new Set(places.map((place) => place.table)).size,
      start,
      rowsIn,
      largestKey: () => this.#largestKey(places, schemas.path, attempt),
    };
  }

  async #largestKey(places: ColumnPlace[], path: Schema[], attempt: Attempt): Promise<bigint | undefined> {
    let largest = 0n;
    for (const { schema, table, column } of places) {
      const home = schema ?? path.find(({ tables }) => tables.includes(table))?.name;
      if (home === undefined) continue;
      try {
        largest = greater(
          largest,
          (await this.keyColumn([home, table, column].map(doubleQuote).join('.'), attempt)).largest,
        );
      } catch (error) {
        if ((error as IdframeError).retryable && !('isTruncated' in (error as object))) throw error;
        return undefined;
      }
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

  /** One at a time in this process too, since the work needs a second connection while the lock holds one. */
  #locked<T>(name: string, attempt: Attempt, work: () => Promise<T>): Promise<T> {
    const turn = this.#lastLock.then(() =>
      this.#first.place.database.reading(attempt, async (select) => {
        await select(sql`BEGIN; SELECT pg_advisory_xact_lock(hashtext('idframe'), hashtext(${name}))`);
        const result = await work();
        await select(raw('COMMIT'));
        return result;
      }),
    );
    this.#lastLock = turn.catch(() => {});
    return turn;
  }
}

/** An ID is used only if every row has granted it, so it meets none of a process that draws on just one. */
async function reserveFromAll(
  [main, ...others]: Rows,
  name: string,
  request: FrameRequest,
  attempt: Attempt,
): Promise<Frame> {
  for (;;) {
    const frame = await main.reserve(name, request, attempt);
    let { first } = frame;
    for (const other of others) {
      const before = await other.claim(name, { from: frame.first, to: frame.last + 1n, inOrder: false }, attempt);
      if (before !== 'new') first = greater(first, before);
    }
    if (first <= frame.last) return { ...frame, first };
    await main.advance(name, first, attempt);
  }
}
