import type { Knex } from 'knex';
import { hasCode, IdframeError, invalid, messageOf } from '../../errors.js';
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
import type { SqlStore } from '../../stores/sql/sql-store.js';
import { sharedBy } from '../internals/knex.js';
import type { ColumnPlace } from '../tables/flavour.js';
import { findHome, type Home, type Survey, schemasWithCounters } from './counter-home.js';
import { Surveyor } from './surveyor.js';

/** The columns that `withIds` has bound to a sequence on this instance. */
export function tablesFedBy(knex: Knex, name: string): Map<string, ColumnPlace> {
  const all = sharedBy(knex, 'tables', () => new Map<string, Map<string, ColumnPlace>>());
  if (!all.has(name)) all.set(name, new Map());
  return all.get(name) as Map<string, ColumnPlace>;
}

interface Stores extends Omit<Survey, 'run'> {
  /** The store on the first schema. */
  usual: SqlStore;
  open(schema: string): FrameStore;
}

/** PostgreSQL's counters for a Knex instance: each sequence goes to the schema that `findHome` names for it. */
export class SearchPathStore implements FrameStore {
  readonly concurrency: number | undefined;
  readonly #knex: Knex;
  readonly #stores: Stores;
  readonly #bySchema = new Map<string | undefined, FrameStore>();
  readonly #byName = new Map<string, FrameStore>();
  readonly #surveyor: Surveyor;

  constructor(knex: Knex, stores: Stores) {
    this.#knex = knex;
    this.#stores = stores;
    this.#surveyor = new Surveyor(knex);
    this.concurrency = stores.usual.concurrency;
    this.#bySchema.set(stores.first, stores.usual);
  }

  reserve(name: string, request: FrameRequest, attempt: Attempt): Promise<Frame> {
    const known = this.#byName.get(name);
    if (known) return known.reserve(name, request, attempt);
    return this.#storeFor(name, attempt).then((store) => store.reserve(name, request, attempt));
  }

  /** A sequence whose home is not known yet is left to be asked for alone. */
  async reserveMany(
    members: readonly Member<FrameRequest>[],
    attempt: Attempt,
  ): Promise<BatchAnswer<Frame | 'missing'>[]> {
    const answers = new Map<string, BatchAnswer<Frame | 'missing'>>();
    const reserveIn = async (store: FrameStore | undefined): Promise<void> => {
      const group = members.filter(({ name }) => this.#byName.get(name) === store);
      const won = await store?.reserveMany?.(group, attempt);
      for (const [at, { name }] of group.entries()) answers.set(name, won?.[at]);
    };
    await Promise.all([...new Set(members.map(({ name }) => this.#byName.get(name)))].map(reserveIn));
    return members.map(({ name }) => answers.get(name));
  }

  async create(name: string, definition: SequenceDefinition, attempt: Attempt): Promise<boolean> {
    const store = await this.#storeFor(name, attempt);
    const created = await store.create(name, definition, attempt);
    this.#byName.set(name, store);
    return created;
  }

  async advance(name: string, to: bigint, attempt: Attempt): Promise<void> {
    return (await this.#storeFor(name, attempt)).advance(name, to, attempt);
  }

  async read(name: string, attempt: Attempt): Promise<SequenceState | undefined> {
    const known = this.#byName.get(name);
    if (known) return known.read(name, attempt);
    const { schema, atLeast } = await this.#homeOf(name, attempt);
    const state = await this.#storeIn(schema).read(name, attempt);
    return atLeast === undefined ? state : { ...state, name, next: atLeast };
  }

  async list(page: Page, attempt: Attempt): Promise<SequenceState[]> {
    const onPath = (await this.#survey(schemasWithCounters, attempt)).map((schema) => this.#storeIn(schema));
    const states = new Map<string, SequenceState>();
    for (const store of new Set([...onPath, ...this.#byName.values()])) {
      for (const state of await store.list(page, attempt)) {
        if (state.next > (states.get(state.name)?.next ?? -1n)) states.set(state.name, state);
      }
    }
    const inOrder = [...states.values()].sort((a, b) => Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)));
    return inOrder.slice(0, page.limit);
  }

  async check(attempt: Attempt): Promise<void> {
    await this.#stores.usual.check(attempt);
  }

  keyColumn(source: string, attempt: Attempt, range?: KeyRange): Promise<KeyColumn> {
    return this.#stores.usual.keyColumn(source, attempt, range);
  }

  inspect(attempt: Attempt): Promise<Finding[]> {
    return this.#stores.usual.inspect(attempt);
  }

  locate(attempt: Attempt): Promise<Location> {
    return this.#stores.usual.locate(attempt);
  }

  /** A series has no table of the application's to stand beside, and each search path would lead to counters of its own. */
  get place(): SqlStore['place'] {
    const { first = 'public' } = this.#stores;
    if (first !== 'public') {
      throw invalid(
        "A series cannot follow Knex's searchPath, since instances with different paths would issue the same numbers. Open it on createAllocator({ url, table: 'SCHEMA.idframe_sequences' }), with the schema that is to hold its counters.",
      );
    }
    return this.#stores.usual.place;
  }

  sibling(table: string): FrameStore {
    return this.#stores.usual.sibling(table);
  }

  async close(): Promise<void> {
    await Promise.all([this.#surveyor, ...this.#bySchema.values()].map((store) => store.close()));
  }

  #storeIn(schema: string | undefined): FrameStore {
    if (schema === undefined) return this.#stores.usual;
    if (!this.#bySchema.has(schema)) this.#bySchema.set(schema, this.#stores.open(schema));
    return this.#bySchema.get(schema) as FrameStore;
  }

  #homeOf(name: string, attempt: Attempt): Promise<Home> {
    const bound = [...tablesFedBy(this.#knex, name).values()];
    // A sequence that no plugin knows is often called like its table.
    const places = bound.length > 0 ? bound : [{ table: name, column: 'id' }];
    return this.#survey((survey) => findHome(survey, name, places), attempt);
  }

  async #storeFor(name: string, attempt: Attempt): Promise<FrameStore> {
    const known = this.#byName.get(name);
    if (known) return known;
    const { schema, exists, atLeast } = await this.#homeOf(name, attempt);
    const store = this.#storeIn(schema);
    if (atLeast !== undefined) {
      await store.advance(name, atLeast, attempt).catch(async (error: unknown) => {
        if (!hasCode(error, 'NOT_FOUND')) throw error;
        await store.create(name, { start: atLeast }, attempt);
        await store.advance(name, atLeast, attempt);
      });
    }
    if (exists) this.#byName.set(name, store);
    return store;
  }

  async #survey<T>(work: (survey: Survey) => Promise<T>, attempt: Attempt): Promise<T> {
    const { table, first } = this.#stores;
    try {
      return await this.#surveyor.inTurn((run) => work({ run, table, first }), attempt);
    } catch (cause) {
      // The store names a wrong password or a server that is away better than Knex does.
      if (!hasCode(cause, 'CLOSED')) await this.check(attempt);
      throw new IdframeError('UNAVAILABLE', `Cannot read Knex's search path: ${messageOf(cause)}`, { cause });
    }
  }
}
