import type { Context } from '../allocator/context.js';
import { hasCode, invalid, show } from '../errors.js';
import { Deadline } from '../scheduling/deadline.js';
import type { Witness } from '../witness/witness.js';
import { type SeriesContext, seriesContext } from './context.js';
import type { Series, SeriesOptions, SeriesState } from './contract.js';
import { SeriesCounters } from './counters.js';
import { checkSeriesOptions, differenceOf } from './definition.js';
import { SeriesHandle } from './series.js';
import { checkAgrees, type DefinitionRow, decode, encode, type OwnDefinitionStore } from './stored.js';
import { checkSeriesName } from './tables.js';

function stateOf(row: DefinitionRow): SeriesState {
  return { name: row.name, ...decode(row).format.definition };
}

/** The series of one allocator. */
export class SeriesRegistry {
  readonly #handles = new Map<string, SeriesHandle>();
  /** Apart from the handles, since one that was replaced or forgotten may still be used. */
  readonly #counters = new Map<string, SeriesCounters>();
  readonly #makeContext: () => SeriesContext;
  #madeContext: SeriesContext | undefined;

  constructor(context: Context, witness: Witness | undefined) {
    this.#makeContext = () => seriesContext(context, witness);
  }

  open(input: string, options: SeriesOptions | undefined): Series {
    const name = checkSeriesName(input);
    const wanted = options === undefined ? undefined : checkSeriesOptions(options);
    const open = this.#handles.get(name);
    const held = open?.wanted;
    const difference = held && wanted && differenceOf(held.definition, wanted.definition);
    if (difference) {
      throw invalid(
        `Series ${show(name)} is already open with ${difference}. Give its options in one place, and share the handle; redefine() changes them.`,
      );
    }
    if (open && (held || !wanted)) return open;
    const handle = new SeriesHandle(name, wanted, this.#context, this.#countersOf);
    this.#handles.set(name, handle);
    return handle;
  }

  forget(name: string): boolean {
    const counters = this.#counters.get(name);
    if (this.#handles.get(name)?.isInUse || counters?.isInUse) return false;
    this.#handles.delete(name);
    if (counters?.forget()) this.#counters.delete(name);
    return true;
  }

  async create(input: string, options: SeriesOptions): Promise<boolean> {
    const [name, wanted] = [checkSeriesName(input), checkSeriesOptions(options)];
    return this.#call(`create series ${show(name)}`, async (definitions) => {
      const before = await definitions.read(name);
      if (!before) await definitions.insert(encode(name, 1, [wanted]));
      const row = before ?? (await definitions.read(name));
      if (row) checkAgrees(decode(row), wanted);
      return !before;
    });
  }

  async describe(input: string): Promise<SeriesState | undefined> {
    const name = checkSeriesName(input);
    const row = await this.#call(`read series ${show(name)}`, (definitions) => definitions.read(name));
    return row && stateOf(row);
  }

  async list(): Promise<SeriesState[]> {
    try {
      this.#madeContext ??= this.#makeContext();
    } catch (error) {
      // A store that can hold no series has none.
      if (hasCode(error, 'INVALID_ARGUMENT')) return [];
      throw error;
    }
    return (await this.#call('list the series', (definitions) => definitions.list())).map(stateOf);
  }

  /** Made at first use, since it throws if the store can hold no series. */
  get #context(): SeriesContext {
    this.#madeContext ??= this.#makeContext();
    return this.#madeContext;
  }

  readonly #countersOf = (name: string): SeriesCounters => {
    const counters = this.#counters.get(name) ?? new SeriesCounters(this.#context);
    this.#counters.set(name, counters);
    return counters;
  };

  #call<T>(what: string, work: (definitions: OwnDefinitionStore) => Promise<T>): Promise<T> {
    const { clock, definitions } = this.#context;
    return Deadline.call(
      clock,
      () => `Could not ${what}`,
      undefined,
      (deadline) => work(definitions(deadline)),
    );
  }
}
