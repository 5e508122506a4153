import { invalid } from '../errors.js';
import { MAX_FRAME_SIZE } from '../limits.js';
import { checkBoolean, checkChoice, checkInteger, checkKeys, optional } from '../validate.js';
import { HibernateVersion } from './hibernate-version.js';
import { HIBERNATE_LEGACY_NAMES, HIBERNATE_NAMES } from './known.js';
import type { Infancy, Layout } from './layout.js';
import { type HibernateLayoutOptions, type HibernateOptimizer, OVERRIDE_KEYS } from './options.js';

const OPTIMIZERS: HibernateOptimizer[] = ['none', 'pooled', 'pooled-lo', 'hilo', 'legacy-hilo'];
const KEYS = [...OVERRIDE_KEYS, 'version', 'optimizer', 'allocationSize', 'initialValue', 'storedLastUsed'];

export function hibernateLayout(options: HibernateLayoutOptions): Layout {
  checkKeys('The hibernate layout', options, KEYS);
  const optimizer = optimizerOf(options);
  const common = { kind: 'hibernate', own: false };
  if (optimizer === 'legacy-hilo') {
    const scale = allocationSizeOf(options);
    return { ...common, ...HIBERNATE_LEGACY_NAMES, scale, offset: 0n, lowestId: 1n, firstStored: 0n };
  }

  const version = new HibernateVersion(options.version);
  const initial = BigInt(checkInteger('initialValue', options.initialValue ?? 1, 0, Number.MAX_SAFE_INTEGER));
  const shift = storesLastUsed(options, version) ? 1n : 0n;
  const table = options.keyColumn === null ? oneRowTable(options, version) : HIBERNATE_NAMES.table;
  const plain = { ...common, ...HIBERNATE_NAMES, table, scale: 1n, lowestId: initial, firstStored: initial - shift };
  if (optimizer === 'none' || optimizer === 'pooled-lo') return { ...plain, offset: shift };

  const size = allocationSizeOf(options);
  if (optimizer === 'hilo') {
    if (!version.isFrom(5, 2, 10)) {
      throw invalid(
        "Before 5.2.10, Hibernate's hilo optimizer runs on into blocks that other writers own, so its row cannot be shared. Upgrade Hibernate, or change its optimizer.",
      );
    }
    return { ...plain, scale: size, offset: (shift - 1n) * size + 1n, lowestId: 1n };
  }
  const offset = version.isFrom(4, 3, 11) ? shift + 1n - size : -size;
  return { ...plain, offset, infancy: pooledInfancy(plain.firstStored, size, version.reaches(5, 6, 8) !== true) };
}

/** A small step from a new row would make Hibernate count back past its initial value. */
function pooledInfancy(fresh: bigint, size: bigint, readsFreshRowTwice: boolean): Infancy {
  return {
    settled: fresh + 2n * size,
    objection(stored) {
      if (stored < fresh) {
        return {
          passing: false,
          reason: `it holds ${stored}, less than a new row would. Check the layout's initialValue.`,
        };
      }
      if (stored === fresh || !readsFreshRowTwice) return undefined;
      return {
        passing: true,
        reason: `it holds ${stored}. Hibernate before 5.6.8 reads a new row twice and takes all that lies between, and may be between its reads now. Let the Java application insert one row, then try again.`,
      };
    },
  };
}

function optimizerOf({ optimizer }: HibernateLayoutOptions): HibernateOptimizer {
  if (optimizer !== undefined) return checkChoice('optimizer', optimizer, OPTIMIZERS);
  throw invalid(
    `The hibernate layout needs version, optimizer and allocationSize, as in { kind: 'hibernate', version: '6.4', optimizer: 'pooled', allocationSize: 50 }. The version is that of hibernate-core in pom.xml or build.gradle, and allocationSize is on @TableGenerator. The optimizer is the setting hibernate.id.optimizer.pooled.preferred or the generator's "optimizer" parameter; with neither it is pooled (none at allocationSize 1), and before Hibernate 5 legacy-hilo.`,
  );
}

function allocationSizeOf({ allocationSize, optimizer }: HibernateLayoutOptions): bigint {
  if (allocationSize !== undefined) return BigInt(checkInteger('allocationSize', allocationSize, 1, MAX_FRAME_SIZE));
  throw invalid(
    `Hibernate's ${optimizer} optimizer needs allocationSize. It is on @TableGenerator or @SequenceGenerator (50 where the annotation leaves it out), or is the generator's increment_size, or max_lo + 1.`,
  );
}

function storesLastUsed(options: HibernateLayoutOptions, version: HibernateVersion): boolean {
  const setting = optional(options.storedLastUsed, (value) => checkBoolean('storedLastUsed', value));
  const applies = options.keyColumn !== null && version.isFrom(5, 3);
  if (setting && !applies) {
    throw invalid('storedLastUsed has no effect in Hibernate before 5.3, nor on a one-row table. Leave it out.');
  }
  return applies && (setting ?? true);
}

function oneRowTable(options: HibernateLayoutOptions, version: HibernateVersion): string {
  if (options.table !== undefined) return options.table;
  if (!version.isFrom(6)) return 'hibernate_sequence';
  throw invalid("From Hibernate 6 each entity has a one-row table of its own. Name it, as in table: 'orders_SEQ'.");
}
