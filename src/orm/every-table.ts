import { invalid, show } from '../errors.js';
import { LAST_NUMBER_ID, lesser } from '../limits.js';
import type { Allocator } from '../public-allocator.js';
import { capacityOf } from '../stores/sql/catalog.js';
import { checkBoolean, checkKeys } from '../validate.js';
import type { IdSource } from './keys.js';
import type { Flavour } from './tables/flavour.js';

export interface UseIdsForAllOptions<Target> {
  /**
   * Also fill keys that are declared as generated. The schema stays as it is declared, so the column keeps its own
   * counter. Default false.
   */
  takeOverGenerated?: boolean;
  /** Entities or models to leave alone, by class, base class or name. */
  except?: readonly Target[];
  /** As for `useIds`. */
  keysBeforeHooks?: boolean;
}

/** A key as its model declares it. */
export interface DeclaredKey {
  flavour: Flavour | undefined;
  table: string;
  /** In SQL. */
  type: string;
  isGenerated: boolean;
}

const ALIASES: Record<string, string> = {
  smallserial: 'smallint',
  int2: 'smallint',
  serial: 'integer',
  int4: 'integer',
  bigserial: 'bigint',
  int8: 'bigint',
};

/** The rule of `useIdsForAll`: a table with one integer key gets the sequence of its own name. */
export class EveryTable {
  readonly except: readonly unknown[];
  readonly keysBeforeHooks: boolean;
  readonly #ids: Pick<Allocator, 'sequence'>;
  readonly #takesOver: boolean;
  readonly #capacities = new Map<string, bigint>();
  #hasLeftGenerated = false;

  constructor(ids: Pick<Allocator, 'sequence'>, options: UseIdsForAllOptions<unknown> = {}) {
    if (typeof ids?.sequence !== 'function') throw invalid('useIdsForAll() needs what createAllocator() returns.');
    checkKeys('useIdsForAll()', options, ['takeOverGenerated', 'except', 'keysBeforeHooks']);
    this.except = options.except ?? [];
    if (!Array.isArray(this.except)) throw invalid('except must be an array of models or their names.');
    this.keysBeforeHooks = checkBoolean('keysBeforeHooks', options.keysBeforeHooks ?? true);
    this.#takesOver = checkBoolean('takeOverGenerated', options.takeOverGenerated ?? false);
    this.#ids = ids;
  }

  sequenceFor({ flavour = 'postgres', table, type, isGenerated }: DeclaredKey): IdSource | undefined {
    const sqlType = type.toLowerCase().replace(/^\w+/, (name) => ALIASES[name] ?? name);
    // To SQLite nearly any type can hold an integer.
    if (capacityOf('postgres', sqlType) === undefined) return undefined;
    this.#hasLeftGenerated ||= isGenerated && !this.#takesOver;
    if (isGenerated && !this.#takesOver) return undefined;
    const capacity = lesser(LAST_NUMBER_ID, capacityOf(flavour, sqlType));
    if ((this.#capacities.get(table) ?? capacity) !== capacity) {
      throw invalid(
        `Two tables called ${show(table)} have keys of different sizes, so they cannot share a sequence. Give one of them a sequence of another name with useIds(), before useIdsForAll().`,
      );
    }
    this.#capacities.set(table, capacity);
    try {
      return this.#ids.sequence(table, capacity < LAST_NUMBER_ID ? { max: capacity } : {});
    } catch {
      // One that is open already keeps its options. Any other error comes again.
      return this.#ids.sequence(table);
    }
  }

  /** Once all models have been seen. */
  warnIfIdle(): void {
    if (this.#capacities.size > 0 || !this.#hasLeftGenerated) return;
    const message =
      'useIdsForAll() fills no key, since all are generated. To fill those, pass takeOverGenerated: true.';
    process.emitWarning(message, 'IdframeWarning');
  }
}
