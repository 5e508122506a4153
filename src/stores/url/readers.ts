import { type IdframeError, invalid } from '../../errors.js';
import type { Address, ServerTarget } from './target.js';

type Kind = 'mysql' | 'mssql';
type Reader = (address: Address) => ServerTarget;

const readers: Partial<Record<Kind, Reader>> = {};

export function notBundled(kind: string): IdframeError {
  return invalid(
    `This entry point has no ${kind} store. Add: import '${kind === 'http' ? 'idframe' : `idframe/${kind}`}'`,
  );
}

/** The readers of these two databases' options come with their stores, so that other bundles are spared them. */
export function bundleReader(kind: Kind, reader: Reader): void {
  readers[kind] = reader;
}

export function readAddress(kind: Kind, address: Address): ServerTarget {
  const reader = readers[kind];
  if (!reader) throw notBundled(kind);
  return reader(address);
}
