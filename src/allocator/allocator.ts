/// <reference lib="esnext.disposable" preserve="true" />
import { closed, invalid, show } from '../errors.js';
import { MAX_PAGE_SIZE } from '../limits.js';
import type { Series, SeriesOptions, SeriesRegistry, SeriesState } from '../series/contract.js';
import type { Finding, KeyColumn, Page, SequenceState } from '../stores/frame-store.js';
import { checkInteger, checkKeys, checkName, optional } from '../validate.js';
import { atOnce } from './attempts.js';
import type { Context } from './context.js';
import { BigintCounter, NumberCounter } from './counter.js';
import type { Memory } from './guard.js';
import {
  type CreateOptions,
  checkDefinition,
  checkNoConflict,
  checkSequenceOptions,
  checkStartFitsType,
  type SequenceOptions,
} from './options.js';
import type { Sequence } from './sequence.js';
import { Supply } from './supply.js';
import { measureKeyColumn, type SyncOptions, type SyncResult, sync } from './sync.js';

export interface ListOptions {
  /** The last name of the page before. */
  after?: string;
  /** 1 to 1,000, the default. */
  limit?: number;
}

const NO_SETTINGS = checkSequenceOptions({});

/** Hands out the sequences of one store. Made by `createAllocator()`. */
export class Allocator implements AsyncDisposable {
  readonly #context: Context;
  readonly #open = new Map<string, { handle: NumberCounter | BigintCounter; supply: Supply }>();
  /** What was known of forgotten sequences that are refused. */
  readonly #refused = new Map<string, Memory>();
  readonly #series: SeriesRegistry | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(context: Context, series?: SeriesRegistry) {
    this.#series = series;
    this.#context = context;
    // An allocator of series' counters shares these, and ends with them.
    context.attempts.onClose(() => {
      for (const { supply } of this.#open.values()) supply.end();
    });
  }

  /** The same handle for the same name. Options that contradict those it was opened with are an error. */
  sequence(name: string, options: SequenceOptions & { type: 'bigint' }): Sequence<bigint>;
  sequence(name: string, options?: SequenceOptions & { type?: 'number' }): Sequence<number>;
  sequence(name: string, options?: SequenceOptions): Sequence<number> | Sequence<bigint>;
  sequence(input: string, options?: SequenceOptions): Sequence<number> | Sequence<bigint> {
    if (this.#closing) throw closed();
    const name = this.#open.has(input) ? input : checkName(input);
    const open = this.#open.get(name);
    if (open && options === undefined) return open.handle;
    const settings = options === undefined ? NO_SETTINGS : checkSequenceOptions(options);
    if (open) {
      checkNoConflict(name, open.supply.row.settings, settings);
      return open.handle;
    }
    checkStartFitsType(settings);
    const supply = new Supply(name, settings, this.#context, this.#refused.get(name));
    this.#refused.delete(name);
    const handle = settings.type === 'bigint' ? new BigintCounter(supply) : new NumberCounter(supply);
    this.#open.set(name, { handle, supply });
    return handle;
  }

  /**
   * Drops a sequence's handle to free its memory, and its buffer becomes a gap. A `REWOUND` refusal passes to the next
   * handle. Returns false, changing nothing, while a call waits on it.
   */
  forget(input: string): boolean {
    const name = this.#open.has(input) ? input : checkName(input);
    const supply = this.#open.get(name)?.supply;
    if (!supply) return true;
    if (!supply.isIdle) return false;
    supply.end();
    this.#open.delete(name);
    if (supply.row.refusal) this.#refused.set(name, supply.row.memory);
    return true;
  }

  /** Makes a sequence's row, whatever the `create` option says. Resolves to false, changing nothing, if it exists. */
  async create(input: string, options: CreateOptions = {}): Promise<boolean> {
    const name = checkName(input);
    const definition = checkDefinition(options);
    const { store, attempts, counters } = this.#context;
    if (store.isForeign && definition.max !== undefined) {
      throw invalid("Another system's table has no place for max. Give it to sequence() instead.");
    }
    return attempts.retry(
      () => `create sequence ${show(name)}`,
      atOnce((ticket) => counters.create(ticket, name, definition)),
    );
  }

  /** A sequence's row as the store has it now, or undefined. */
  async describe(input: string): Promise<SequenceState | undefined> {
    const name = checkName(input);
    const { attempts, counters } = this.#context;
    return attempts.retry(
      () => `read sequence ${show(name)}`,
      atOnce((ticket) => counters.read(ticket, name)),
    );
  }

  /** One page of the store's sequences. */
  async list(options: ListOptions = {}): Promise<SequenceState[]> {
    const page = checkPage('list()', options);
    const { store, attempts } = this.#context;
    return attempts.run('list the sequences', (attempt) => store.list(page, attempt));
  }

  /** The witness's mark for a sequence: the first ID above all that it has vouched for. Undefined if it has none. */
  async mark(name: string): Promise<bigint | undefined> {
    return this.#context.witness?.mark(checkName(name));
  }

  /** One page of the witness's marks, each as `next`. Empty with no witness. */
  async marks(options: ListOptions = {}): Promise<SequenceState[]> {
    return this.#context.witness?.marks(checkPage('marks()', options)) ?? [];
  }

  /** The same handle for the same name. With no options, it follows the stored definition. */
  series(name: string, options?: SeriesOptions): Series {
    return this.#registry.open(name, options);
  }

  /** Stores a series' definition, whatever the `create` option says. Resolves to false if the same one was there. */
  async createSeries(name: string, options: SeriesOptions): Promise<boolean> {
    return this.#registry.create(name, options);
  }

  /** A series' stored definition, or undefined. */
  async describeSeries(name: string): Promise<SeriesState | undefined> {
    return this.#registry.describe(name);
  }

  async listSeries(): Promise<SeriesState[]> {
    return this.#registry.list();
  }

  /** Raises a counter above the largest key in use. Never lowers it, and is safe while others allocate. */
  async sync(input: string, options: SyncOptions): Promise<SyncResult> {
    const name = checkName(input);
    // With no handle open, none is opened: that would fix its options before the application gives them.
    const supplyOf = (): Supply => this.#open.get(name)?.supply ?? new Supply(name, { type: 'bigint' }, this.#context);
    return sync(this.#context, name, options, (id) => supplyOf().advanceTo(id));
  }

  /** One attempt to see that the store could reserve. Rejects with the reason if not. Changes nothing. */
  async check(): Promise<void> {
    const { store, attempts } = this.#context;
    await attempts.once<unknown>((attempt) => store.check?.(attempt) ?? store.list({ limit: 1 }, attempt), false);
    await this.#context.witness?.check();
  }

  /** What the store can tell of its rights, durability and replication. Changes nothing. */
  async inspect(): Promise<Finding[]> {
    const { store, attempts } = this.#context;
    const findings = await attempts.once(async (attempt) => store.inspect?.(attempt) ?? [], false);
    return [...findings, ...((await this.#context.witness?.inspect()) ?? [])];
  }

  /** The largest key in an application's column, named as `TABLE.COLUMN`, and the largest it can hold. */
  async keyColumn(source: string): Promise<KeyColumn> {
    return measureKeyColumn(this.#context, source);
  }

  /** Fails waiting calls with `CLOSED`, and closes the store. Buffered IDs become a gap. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #registry(): SeriesRegistry {
    if (this.#closing) throw closed();
    if (!this.#series) throw invalid('This allocator has no series. Make one with createAllocator().');
    return this.#series;
  }

  async #close(): Promise<void> {
    const { attempts, store, witness } = this.#context;
    attempts.close();
    const closings = Promise.all([witness?.close(), store.close()]);
    attempts.clock.stop();
    await closings;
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
