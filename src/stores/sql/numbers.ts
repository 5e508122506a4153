import { invalid, show } from '../../errors.js';

/** Reads a cell. A DECIMAL may trail zeros; anything else that is not a whole number is refused, never rounded. */
export function wholeNumber(cell: string | null | undefined, what: () => string): bigint {
  const digits = /^(-?\d+)(?:\.0*)?$/.exec(cell ?? '')?.[1];
  if (digits === undefined) throw invalid(`${what()} holds ${show(cell)}, which is not a whole number. Correct it.`);
  return BigInt(digits);
}

export function optionalNumber(cell: string | null | undefined, what: () => string): bigint | undefined {
  return cell === null || cell === undefined ? undefined : wholeNumber(cell, what);
}
