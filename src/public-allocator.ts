/// <reference lib="esnext.disposable" preserve="true" />
import { type AlterOptions, alter, checkChanges } from './allocator/alter.js';
import type { Context } from './allocator/context.js';
import { createRow } from './allocator/create-row.js';
import { BigintHandle, NumberHandle } from './allocator/handle.js';
import { keyColumnOf } from './allocator/key-floor.js';
import type { OpenSequences } from './allocator/open-sequences.js';
import {
  type CreateOptions,
  checkDefinition,
  checkNoConflict,
  checkSequenceOptions,
  checkStartFitsType,
  type SequenceOptions,
} from './allocator/options.js';
import type { Sequence } from './allocator/sequence.js';
import { checkSyncOptions, type SyncOptions, type SyncResult, sync } from './allocator/sync.js';
import { closed, invalid, show } from './errors.js';
import { MAX_PAGE_SIZE } from './limits.js';
import type { Counters } from './scheduling/counters.js';
import { Deadline } from './scheduling/deadline.js';
import type { QueueStats } from './scheduling/dispatcher.js';
import type { Series, SeriesOptions, SeriesState } from './series/contract.js';
import { SeriesRegistry } from './series/registry.js';
import { createStore } from './stores/create-store.js';
import type { Finding, KeyColumn, Page, SequenceState } from './stores/frame-store.js';
import { checkInteger, checkKeys, checkName, optional } from './validate.js';
import type { Witness } from './witness/witness.js';

export interface ListOptions {
  /** The last name of the page before. */
  after?: string;
  /** How many rows, from 1 to 1,000. Default 1,000. */
  limit?: number;
}

const NO_SETTINGS = checkSequenceOptions({});

/** Opens the sequences and series of one store, and manages them. Made by `createAllocator()`. */
export class Allocator implements AsyncDisposable {
  readonly #sequences: OpenSequences;
  readonly #counters: Counters;
  readonly #witness: Witness | undefined;
  readonly #series: SeriesRegistry;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(sequences: OpenSequences, witness: Witness | undefined) {
    this.#sequences = sequences;
    this.#counters = sequences.context.counters;
    this.#witness = witness;
    this.#series = new SeriesRegistry(sequences.context, witness);
  }

  /**
   * With `type: 'bigint'`, the IDs are bigints, and go on past 2^53-1.
   *
   * @example
   * ```js
   * console.log(await ids.sequence('events', { type: 'bigint' }).next()); // 1n
   * ```
   */
  sequence(name: string, options: SequenceOptions & { type: 'bigint' }): Sequence<bigint>;
  /**
   * Opens a sequence. Its row is made at the first draw.
   *
   * The same name gives the same handle. Options that contradict the first ones are an error; options left out
   * contradict nothing.
   *
   * @example
   * ```js
   * const tickets = ids.sequence('tickets', { start: 1000 });
   * console.log(await tickets.next()); // 1000
   * ```
   */
  sequence(name: string, options?: SequenceOptions & { type?: 'number' }): Sequence<number>;
  /** For options whose `type` is known only at run time. */
  sequence(name: string, options?: SequenceOptions): Sequence<number> | Sequence<bigint>;
  sequence(input: string, options?: SequenceOptions): Sequence<number> | Sequence<bigint> {
    if (this.#closing) throw closed();
    const name = this.#sequences.get(input) ? input : checkName(input);
    const open = this.#sequences.get(name);
    const settings = options === undefined ? NO_SETTINGS : checkSequenceOptions(options);
    if (open?.handle) {
      if (options !== undefined) checkNoConflict(name, open.row.settings, settings);
      return open.handle;
    }
    checkStartFitsType(settings);
    const loop = this.#sequences.add(name, settings);
    loop.handle = settings.type === 'bigint' ? new BigintHandle(loop) : new NumberHandle(loop);
    return loop.handle;
  }

  /**
   * Frees the memory of a sequence, or of a series if no sequence of that name is open. What was buffered becomes a
   * gap. While a call waits on it, this changes nothing and returns false.
   *
   * @example
   * ```js
   * await ids.sequence('tenant-7').next();
   * console.log(ids.forget('tenant-7')); // true
   * ```
   */
  forget(name: string): boolean {
    const checked = this.#sequences.get(name) ? name : checkName(name);
    return this.#sequences.get(checked) ? this.#sequences.forget(checked) : this.#series.forget(checked);
  }

  /**
   * Resets every sequence, and has the plugins read their tables' keys again. Call it after you empty a test database.
   * After a restore, raise the counters first.
   *
   * @example
   * ```js
   * await orders.next();
   * ids.reset();
   * console.log(await orders.next()); // 51: the rest of the first frame is a gap
   * ```
   */
  reset(): void {
    this.#sequences.reset();
  }

  /**
   * Makes a sequence's row, also under `create: false`. If the row exists, this changes nothing and resolves to false.
   *
   * @example
   * ```js
   * console.log(await ids.create('tickets', { start: 1000, max: 2147483647 })); // true
   * ```
   */
  async create(name: string, options: CreateOptions = {}): Promise<boolean> {
    const checked = checkName(name);
    const definition = checkDefinition(options);
    if (this.#counters.store.isForeign && definition.max !== undefined) {
      throw invalid("Another system's table has no place for max. Give it to sequence() instead.");
    }
    return this.#call(`create sequence ${show(checked)}`, (deadline) =>
      createRow(deadline, this.#sequences.context, checked, definition),
    );
  }

  /**
   * Changes a row's `max` or `frameSize`, and never its counter. Resolves to the row. Running processes follow at
   * their next reservation. Another system's table cannot be altered.
   *
   * @example
   * ```js
   * await ids.create('tickets');
   * console.log((await ids.alter('tickets', { max: 9999 })).max); // 9999n
   * ```
   */
  async alter(name: string, options: AlterOptions): Promise<SequenceState> {
    const [checked, changes] = [checkName(name), checkChanges(options)];
    return this.#retrying(`alter sequence ${show(checked)}`, (deadline) =>
      alter(deadline, this.#sequences.context, checked, changes),
    );
  }

  /**
   * Reads a sequence's row. Resolves to undefined if there is none.
   *
   * @example
   * ```js
   * await orders.next();
   * console.log((await ids.describe('orders')).next); // 51n
   * ```
   */
  async describe(name: string): Promise<SequenceState | undefined> {
    const checked = checkName(name);
    return this.#retrying(`read sequence ${show(checked)}`, (deadline) => this.#counters.read(deadline, checked));
  }

  /**
   * Reads one page of the sequences' rows.
   *
   * @example
   * ```js
   * await ids.create('tickets');
   * for (const { name, next } of await ids.list({ limit: 100 })) console.log(name, next); // tickets 1n
   * ```
   */
  async list(options: ListOptions = {}): Promise<SequenceState[]> {
    const page = checkPage('list()', options);
    const { store, dispatcher } = this.#counters;
    return dispatcher.call('list the sequences', (attempt) => store.list(page, attempt));
  }

  /**
   * Reads the witness's mark for a sequence: the first ID above every frame so far. Resolves to undefined if there is
   * none.
   *
   * @example
   * ```js
   * const guarded = createAllocator({ url: process.env.DATABASE_URL, witness: 'sqlite:witness.db' });
   * await guarded.sequence('orders').next();
   * console.log(await guarded.mark('orders')); // 51n
   * ```
   */
  async mark(name: string): Promise<bigint | undefined> {
    const { marks } = this.#sequences.context;
    if (!marks) return undefined;
    const checked = checkName(name);
    return (
      (await this.#retrying(`read the mark of ${show(name)}`, (deadline) => marks.read(deadline, checked))) || undefined
    );
  }

  /**
   * Reads one page of the witness's marks, each as `next`. With no witness the page is empty.
   *
   * @example
   * ```js
   * const guarded = createAllocator({ url: process.env.DATABASE_URL, witness: 'sqlite:witness.db' });
   * await guarded.sequence('orders').next();
   * for (const { name, next } of await guarded.marks()) console.log(name, next); // orders 51n
   * ```
   */
  async marks(options: ListOptions = {}): Promise<SequenceState[]> {
    if (!this.#witness) return [];
    const page = checkPage('marks()', options);
    const { store, dispatcher } = this.#witness.counters;
    return dispatcher.call('list the marks', (attempt) => store.list(page, attempt));
  }

  /**
   * Shows how many requests wait for the store, without asking it. A witness's queue is added in.
   *
   * @example
   * ```js
   * console.log(ids.stats().queued); // 0
   * ```
   */
  stats(): QueueStats {
    const stats = this.#counters.dispatcher.stats();
    for (const [key, value] of Object.entries(this.#witness?.counters.dispatcher.stats() ?? {}))
      stats[key as keyof QueueStats] += value;
    return stats;
  }

  /**
   * Opens a series of numbers that people read. The same name gives the same handle.
   *
   * The first use stores the options. With no options, the handle follows the stored ones.
   *
   * @example
   * ```js
   * const tickets = ids.series('ticket', { format: 'T-{n:4}' });
   * console.log(await tickets.next()); // T-0001
   * ```
   */
  series(name: string, options?: SeriesOptions): Series {
    return this.#registry.open(name, options);
  }

  /**
   * Stores a series' definition, also under `create: false`. Resolves to false if the same one was there.
   *
   * @example
   * ```js
   * console.log(await ids.createSeries('ticket', { format: 'T-{n:4}' })); // true
   * ```
   */
  async createSeries(name: string, options: SeriesOptions): Promise<boolean> {
    return this.#registry.create(name, options);
  }

  /**
   * Reads a series' stored definition. Resolves to undefined if there is none.
   *
   * @example
   * ```js
   * await ids.createSeries('ticket', { format: 'T-{n:4}' });
   * console.log((await ids.describeSeries('ticket')).reset); // never
   * ```
   */
  async describeSeries(name: string): Promise<SeriesState | undefined> {
    return (await this.seriesHistory(name))[0];
  }

  /** @internal The definition in force, and then the earlier ones. */
  async seriesHistory(name: string): Promise<SeriesState[]> {
    return this.#registry.history(name);
  }

  /** @internal For the service, whose `create` option is about sequences. */
  async makeSeriesKeysTable(): Promise<void> {
    return this.#registry.makeKeysTable();
  }

  /** @internal For the service's metrics. */
  get seriesRegistry(): SeriesRegistry {
    return this.#series;
  }

  /**
   * Deletes a series that has issued nothing. Resolves to false if there was no such series.
   *
   * @example
   * ```js
   * await ids.createSeries('tikcet', { format: 'T-{n:4}' });
   * console.log(await ids.deleteSeries('tikcet')); // true
   * ```
   */
  async deleteSeries(name: string): Promise<boolean> {
    return this.#registry.delete(name);
  }

  /**
   * Reads the definitions of all series.
   *
   * @example
   * ```js
   * await ids.createSeries('ticket', { format: 'T-{n:4}' });
   * for (const { name } of await ids.listSeries()) console.log(name); // ticket
   * ```
   */
  async listSeries(): Promise<SeriesState[]> {
    return this.#registry.list();
  }

  /**
   * Raises a counter above the largest key in use, as after an import. It never lowers the counter, and is safe while
   * others draw. Other processes keep the frames that they hold.
   *
   * @example
   * ```js
   * const { after } = await ids.sync('orders', { from: 'orders.id', margin: 1000 });
   * console.log(after); // 1001n
   * ```
   */
  async sync(name: string, options: SyncOptions): Promise<SyncResult> {
    const checked = checkName(name);
    const settings = checkSyncOptions(options);
    const other = options.fromUrl === undefined ? undefined : createStore(options.fromUrl);
    return this.#call(`sync sequence ${show(checked)}`, (deadline) =>
      sync(deadline, this.#sequences, checked, other ?? this.#counters.store, settings),
    ).finally(() => other?.close());
  }

  /**
   * Makes one attempt to see that the store could reserve, as for a readiness probe. If it could not, this rejects
   * with the reason. It changes nothing.
   *
   * @example
   * ```js
   * console.log(await ids.check().then(() => 'ready', (error) => error.code)); // ready
   * ```
   */
  check(): Promise<void> {
    return this.#call('check the store', async (deadline) => {
      await this.#counters.check(deadline);
      await this.#sequences.context.marks?.check(deadline);
    });
  }

  /** @internal One half of `check()`, for the service, which tells them apart. */
  checkOnly(part: 'database' | 'witness'): Promise<void> {
    const counters = part === 'database' ? this.#counters : this.#witness?.counters;
    return this.#call(`check the ${part}`, async (deadline) => counters?.check(deadline));
  }

  /** @internal For the service, which guards the tables. */
  get context(): Context {
    return this.#sequences.context;
  }

  /**
   * Reports on the store's rights, durability and replication, as `idframe doctor` does. It changes nothing.
   *
   * @example
   * ```js
   * const dangers = (await ids.inspect()).filter(({ level }) => level === 'danger');
   * console.log(dangers.length); // 0
   * ```
   */
  inspect(): Promise<Finding[]> {
    const { store, dispatcher } = this.#counters;
    return this.#call('inspect the store', async (deadline) => [
      ...(await dispatcher.run(deadline, async (attempt) => store.inspect?.(attempt) ?? [])),
      ...((await this.#witness?.inspect(deadline)) ?? []),
    ]);
  }

  /**
   * Reads the largest key in a column, named as `TABLE.COLUMN`, and the largest that it can hold.
   *
   * @example
   * ```js
   * console.log((await ids.keyColumn('orders.id')).capacity); // 2147483647n
   * ```
   */
  async keyColumn(source: string): Promise<KeyColumn> {
    const { store, dispatcher } = this.#counters;
    return dispatcher.call(`read the largest key of ${show(source)}`, keyColumnOf(store, source));
  }

  /**
   * Closes the connections, and fails waiting calls with `CLOSED`. Buffered IDs become a gap. An idle allocator lets
   * the process exit without this.
   *
   * @example
   * ```js
   * await ids.close();
   * console.log(await orders.next().catch((error) => error.code)); // CLOSED
   * ```
   */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  /**
   * The same as `close()`. `await using` calls it.
   *
   * @example
   * ```js
   * await ids[Symbol.asyncDispose]();
   * ```
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #registry(): SeriesRegistry {
    if (this.#closing) throw closed();
    return this.#series;
  }

  #call<T>(what: string, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    return Deadline.call(this.#sequences.context.clock, () => `Could not ${what}`, undefined, work);
  }

  #retrying<T>(what: string, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    return this.#call(what, (deadline) => deadline.retry(() => work(deadline)));
  }

  async #close(): Promise<void> {
    this.#sequences.context.clock.close();
    this.#sequences.close();
    await Promise.all([this.#witness?.counters.store.close(), this.#counters.store.close()]);
  }
}

function checkPage(label: string, options: ListOptions): Page {
  checkKeys(label, options, ['after', 'limit']);
  return {
    after: optional(options.after, checkCursor),
    limit: checkInteger('limit', options.limit ?? MAX_PAGE_SIZE, 1, MAX_PAGE_SIZE),
  };
}

/** Another system's table may hold names that are not ours to refuse, and paging must get past them. */
function checkCursor(after: unknown): string {
  return typeof after === 'string' && after.length <= 1000 && !after.includes('\0') ? after : checkName(after);
}
