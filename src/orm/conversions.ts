import { isMissing } from './keys.js';

/** A transformer or a custom type. */
export interface Conversion {
  /** An ID as the driver would read it from the column. */
  read(id: unknown): unknown;
  fromColumn(value: unknown): unknown;
  toColumn(value: unknown): unknown;
}

/** Integers of several lengths and with no common factor. */
const SAMPLES = [1, 7, 12_345];

const isInteger = (id: unknown): boolean => typeof id === 'bigint' || Number.isInteger(id);

/** Padding and the case of letters make no other ID. */
const plain = (id: unknown): string =>
  String(id)
    .trim()
    .replace(/^0+(?=\d+$)/, '')
    .toLowerCase();

/** Whether the column would hold `id` again if the property held what is read from it. Undefined if that cannot be told. */
function survives({ read, fromColumn, toColumn }: Conversion, id: unknown): boolean | undefined {
  try {
    const stored = toColumn(fromColumn(read(id)));
    if (stored instanceof Uint8Array) return id instanceof Uint8Array && Buffer.compare(stored, id) === 0;
    return typeof stored === 'object' && stored !== null ? undefined : plain(stored) === plain(id);
  } catch {
    return undefined;
  }
}

/**
 * Gives the property's value for a new ID. An ID is the column's value if the conversion can store it as it is;
 * otherwise it is the property's, as `asProperty` gives it. All integers go the same way, or two could meet.
 */
export function presenter(conversion: Conversion, asProperty = (id: unknown): unknown => id): (id: unknown) => unknown {
  let storesIntegers: boolean | undefined;
  function isColumnValue(id: unknown): boolean {
    if (!isInteger(id)) return survives(conversion, id) === true;
    if (storesIntegers === undefined) {
      const verdicts = SAMPLES.map((sample) => survives(conversion, sample));
      storesIntegers = !verdicts.includes(false) && (verdicts.includes(true) || reads(id));
    }
    return storesIntegers;
  }
  function reads(id: unknown): boolean {
    try {
      conversion.fromColumn(conversion.read(id));
      return true;
    } catch {
      return false;
    }
  }
  function isPropertyValue(id: unknown): boolean {
    try {
      return !isMissing(conversion.toColumn(asProperty(id)));
    } catch {
      return false;
    }
  }
  return (id) =>
    isColumnValue(id) || !isPropertyValue(id) ? conversion.fromColumn(conversion.read(id)) : asProperty(id);
}
