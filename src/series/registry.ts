import { hasCode, invalid, show } from '../errors.js';
import type { Series, SeriesOptions, SeriesRegistry, SeriesState } from './contract.js';
import { Counters } from './counters.js';
import { checkSeriesOptions, differenceOf } from './definition.js';
import type { Home } from './home.js';
import { SeriesHandle } from './series.js';
import { checkAgrees, type DefinitionRow, decode, encode } from './stored.js';
import { checkSeriesName } from './tables.js';

function stateOf(row: DefinitionRow): SeriesState {
  return { name: row.name, ...decode(row).format.definition };
}

export class Registry implements SeriesRegistry {
  readonly #findHome: () => Home;
  readonly #open = new Map<string, { handle: SeriesHandle; counters: Counters }>();
  #home: Home | undefined;

  /** `findHome` is called at first use, and throws if the store can hold no series. */
  constructor(findHome: () => Home) {
    this.#findHome = findHome;
  }

  open(input: string, options: SeriesOptions | undefined): Series {
    const name = checkSeriesName(input);
    const wanted = options === undefined ? undefined : checkSeriesOptions(options);
    const open = this.#open.get(name);
    const held = open?.handle.wanted;
    const difference = held && wanted && differenceOf(held.definition, wanted.definition);
    if (difference) {
      throw invalid(
        `Series ${show(name)} is already open with ${difference}. Give its options in one place, and share the handle; redefine() changes them.`,
      );
    }
    if (open && (held || !wanted)) return open.handle;
    const counters = open?.counters ?? new Counters(this.#place.counters);
    const handle = new SeriesHandle(name, wanted, this.#place, counters);
    this.#open.set(name, { handle, counters });
    return handle;
  }

  async create(input: string, options: SeriesOptions): Promise<boolean> {
    const [name, wanted] = [checkSeriesName(input), checkSeriesOptions(options)];
    const { shelf } = this.#place;
    const before = await shelf.read(name);
    if (!before) await shelf.insert(encode(name, 1, [wanted]));
    const row = before ?? (await shelf.read(name));
    if (row) checkAgrees(decode(row), wanted);
    return !before;
  }

  async describe(input: string): Promise<SeriesState | undefined> {
    const row = await this.#place.shelf.read(checkSeriesName(input));
    return row && stateOf(row);
  }

  async list(): Promise<SeriesState[]> {
    try {
      this.#home ??= this.#findHome();
    } catch (error) {
      // A store that can hold no series has none.
      if (hasCode(error, 'INVALID_ARGUMENT')) return [];
      throw error;
    }
    return (await this.#home.shelf.list()).map(stateOf);
  }

  get #place(): Home {
    this.#home ??= this.#findHome();
    return this.#home;
  }
}
