import type { Knex } from 'knex';
import { withoutPlaceholder } from '../../allocator/placeholders.js';
import { hasCode, IdframeError, messageOf, show } from '../../errors.js';
import { greater } from '../../limits.js';
import type { Attempt, KeyColumn, KeyRange, SequenceDefinition } from '../../stores/frame-store.js';
import type { Select } from '../../stores/sql/dialect.js';
import { sql } from '../../stores/sql/fragment.js';
import type { SqlStore } from '../../stores/sql/sql-store.js';
import { searchPathOf, sharedBy } from '../internals/knex.js';
import type { ColumnPlace } from '../tables/flavour.js';
import { makeRowUnderLock } from './make-row.js';
import type { Rows } from './reserve-from-all.js';
import { feedingRows, schemaForNewRow } from './row-rules.js';
import {
  type CounterRow,
  type Paths,
  readLoginPath,
  type Schema,
  type Search,
  searchFor,
  wereWritten,
} from './schemas.js';

/** Enough for a process of version 0.1 to get from its look for a row to making one. */
const OLD_PROCESS_MS = 250;

/** The columns that `withIds` has bound to a sequence on this instance. */
export function tablesFedBy(knex: Knex, name: string): Map<string, ColumnPlace> {
  const all = sharedBy(knex, 'tables', () => new Map<string, Map<string, ColumnPlace>>());
  if (!all.has(name)) all.set(name, new Map());
  return all.get(name) as Map<string, ColumnPlace>;
}

/** Finds or makes each sequence's row for one Knex instance, by the rules in `row-rules`. */
export class RowFinder {
  readonly #knex: Knex;
  /** Each schema's store shares this one's connections. */
  readonly #first: SqlStore;
  readonly #makesRows: boolean;
  readonly #warn: (message: string, name: string) => void;
  readonly #bySchema = new Map<string, SqlStore>();
  readonly #byName = new Map<string, Rows>();
  #paths: Promise<Paths> | undefined;

  constructor(knex: Knex, first: SqlStore, makesRows: boolean, warn: (message: string, name: string) => void) {
    this.#knex = knex;
    this.#first = first;
    this.#makesRows = makesRows;
    this.#warn = warn;
  }

  /** The store of a sequence that is known to have just one row. */
  soleStore(name: string): SqlStore | undefined {
    const rows = this.#byName.get(name);
    return rows?.length === 1 ? rows[0] : undefined;
  }

  /** The tables of counters on the search path, and any other that is in use. */
  async allStores(attempt: Attempt): Promise<Set<SqlStore>> {
    const { first, path } = await this.#search('', attempt);
    const onPath = [first, ...path].filter((schema) => schema?.mayDraw).map((schema) => this.#storeIn(schema));
    return new Set([...onPath, ...[...this.#byName.values()].flat()]);
  }

  async create(name: string, definition: SequenceDefinition, attempt: Attempt): Promise<boolean> {
    const known = this.#byName.get(name);
    if (known) return known[0].create(name, definition, attempt);
    const search = await this.#search(name, attempt);
    if (await this.#adopt(name, search, attempt)) return false;
    const { ofTable, usual } = search;
    const schema = schemaForNewRow(search);
    const store = this.#storeIn(schema);
    if (schema === usual && !(await this.#listAsShared(name, search, attempt)))
      return this.create(name, definition, attempt);
    const isMade =
      schema === ofTable && schema !== usual
        ? await this.#makeUnlessChanged(store, name, definition, search, attempt)
        : await store.create(name, definition, attempt);
    if (isMade === undefined) return this.create(name, definition, attempt);
    if (ofTable?.mayCreate && schema !== ofTable) {
      // Version 0.1 takes no lock, and may be making its row beside the table just now.
      const waitMs = BigInt(Math.floor(Math.min(OLD_PROCESS_MS, attempt.timeoutMs / 10)));
      await this.#select(attempt)(sql`SELECT pg_sleep(${waitMs} / 1000.0)`);
      await this.settle(name, attempt);
    }
    if (!this.#byName.has(name)) this.#byName.set(name, [store]);
    return isMade;
  }

  /** Changes nothing. With no row, the store that would make it, and that says so in the usual way. */
  async lookUp(name: string, attempt: Attempt): Promise<Rows> {
    const known = this.#byName.get(name);
    if (known) return known;
    const search = await this.#search(name, attempt);
    const found = await this.#feedingRows(search, attempt);
    const schemas = found.length > 0 ? found.map(({ schema }) => schema) : [schemaForNewRow(search)];
    return schemas.map((schema) => this.#storeIn(schema)) as Rows;
  }

  /** The same for a write: rows that are found are kept from now on. */
  async settle(name: string, attempt: Attempt): Promise<Rows> {
    const known = this.#byName.get(name);
    if (known) return known;
    const search = await this.#search(name, attempt);
    return (await this.#adopt(name, search, attempt)) ?? [this.#storeIn(schemaForNewRow(search))];
  }

  /** Settles on the rows that feed the sequence's table, if there are any. */
  async #adopt(name: string, search: Search, attempt: Attempt): Promise<Rows | undefined> {
    const found = await this.#feedingRows(search, attempt);
    const [main] = found;
    if (!main) return undefined;
    const rows = found.map(({ schema }) => this.#storeIn(schema)) as Rows;
    if (main.schema === search.usual && main.schema !== search.ofTable && !search.isShared) {
      // The row may have been made for another tenant's table, with no regard to this one's keys.
      if (search.hasTenants && tablesFedBy(this.#knex, name).size > 0) {
        const largest = await this.#largestKey(search, attempt, main).catch(() => undefined);
        if (largest !== undefined && largest >= main.next) await rows[0].advance(name, largest + 1n, attempt);
      }
      if (!(await this.#listAsShared(name, search, attempt))) return this.settle(name, attempt);
    }
    this.#byName.set(name, rows);
    const tables = found.map(({ schema }) => schema.counters).join(' and ');
    if (rows.length > 1) {
      this.#warn(
        `Sequence ${show(name)} has rows in ${tables}. This allocator draws on all, but a program that uses one would repeat the other's IDs. Run "idframe doctor".`,
        name,
      );
    } else if (search.first === search.usual && main.schema !== search.usual) {
      this.#warn(
        `Sequence ${show(name)} has its row in ${tables}, where only allocatorFromKnex() finds it. Give that as the option table to every program that draws on it.`,
        name,
      );
    }
    return rows;
  }

  /**
   * Tells instances with a `searchPath` that the table is filled from the usual schema. False if the search is out of
   * date. An account that can make no row beside the table has no need to.
   */
  async #listAsShared(name: string, search: Search, attempt: Attempt): Promise<boolean> {
    const { ofTable, usual, isShared } = search;
    if (isShared || ofTable === usual || !ofTable?.mayCreate) return true;
    try {
      return (
        (await this.#makeUnlessChanged(this.#first.sibling(ofTable.shared), name, {}, search, attempt)) !== undefined
      );
    } catch (error) {
      if ((error as IdframeError).retryable !== false || hasCode(error, 'CLOSED')) throw error;
      const message = `This account may not list sequence ${show(name)} in ${ofTable.shared}, so a Knex instance with a searchPath could make a second row. Give ${usual?.counters} as the option table to every program that draws on it.`;
      this.#warn(message, name);
      return true;
    }
  }

  /** Beside a table outside the usual schema, some instances would make the row, and others list it as shared. */
  #makeUnlessChanged(
    store: SqlStore,
    name: string,
    definition: SequenceDefinition,
    before: Search,
    attempt: Attempt,
  ): Promise<boolean | undefined> {
    return makeRowUnderLock(store, name, definition, attempt, async (select) => {
      const now = await this.#search(name, attempt, select);
      return now.isShared === before.isShared && now.ownRows.length === before.ownRows.length;
    });
  }

  #storeIn(schema: Schema | undefined): SqlStore {
    if (schema === undefined) return this.#first;
    const store = this.#bySchema.get(schema.name) ?? this.#first.sibling(schema.counters);
    this.#bySchema.set(schema.name, store);
    return store;
  }

  #select(attempt: Attempt): Select {
    return (query) => this.#first.place.database.reading(attempt, (run) => run(query));
  }

  async #search(name: string, attempt: Attempt, select = this.#select(attempt)): Promise<Search> {
    const bound = [...tablesFedBy(this.#knex, name).values()];
    // A sequence that no plugin knows is often called like its table.
    const places = bound.length > 0 ? bound : [{ table: name, column: 'id' }];
    return searchFor(select, name, this.#first.place.table, places, await this.#readPaths(attempt));
  }

  #feedingRows(search: Search, attempt: Attempt): Promise<CounterRow[]> {
    return feedingRows(search, {
      largestKey: () => this.#largestKey(search, attempt),
      mayStartAfresh: async () => this.#makesRows && !(await wereWritten(this.#select(attempt), search)),
    });
  }

  async #largestKey({ columns }: Search, attempt: Attempt, row?: CounterRow): Promise<bigint | undefined> {
    let largest = 0n;
    try {
      for (const { table, column } of columns) {
        const measure = (range?: KeyRange): Promise<KeyColumn> =>
          this.#first.keyColumn(`${table}.${column}`, attempt, range);
        const all = await measure(row?.max === undefined ? undefined : { first: 0n, last: row.max });
        largest = greater(largest, (await withoutPlaceholder(all, row?.next, measure)).largest);
      }
    } catch (error) {
      if ((error as IdframeError).retryable && !('isTruncated' in (error as object))) throw error;
      return undefined;
    }
    return largest;
  }

  #readPaths(attempt: Attempt): Promise<Paths> {
    const forget = (): void => {
      this.#paths = undefined;
    };
    const read = async (): Promise<Paths> => [
      // First, since the store names a wrong password or a server that is away better than Knex does.
      await readLoginPath(this.#select(attempt)),
      await searchPathOf(this.#knex).catch((cause: unknown) => {
        throw new IdframeError('UNAVAILABLE', `Cannot read Knex's search path: ${messageOf(cause)}`, { cause });
      }),
    ];
    if (!this.#paths) {
      this.#paths = read();
      this.#paths.catch(forget);
      attempt.onAbandon(forget);
    }
    return this.#paths;
  }
}
