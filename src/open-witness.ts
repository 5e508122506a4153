import { resolve } from 'node:path';
import { IdframeError, invalid } from './errors.js';
import { WITNESS_TABLE } from './limits.js';
import { createStore, type StoreOptions } from './stores/create-store.js';
import { checkStoreMethods, type FrameStore } from './stores/frame-store.js';
import { parseTarget } from './stores/url/parse.js';
import type { Target } from './stores/url/target.js';
import { witnessIsMain } from './witness/witness.js';

export interface WitnessOptions {
  /**
   * A second database, which keeps a restore from repeating IDs: a connection string, or a store. The allocator closes
   * it.
   */
  witness?: string | FrameStore;
  /** The witness's table, where `witness` is a connection string. Default `idframe_witness`. */
  witnessTable?: string;
}

interface Main extends StoreOptions {
  store: FrameStore;
  url: string | readonly string[] | undefined;
}

function placeOf(target: Target): string {
  if (target.dialect === 'http') return '';
  return target.dialect === 'sqlite'
    ? resolve(target.path)
    : JSON.stringify([target.origin.label, target.origin.schema]);
}

function targetOf(url: unknown): Target {
  try {
    return parseTarget(url);
  } catch (error) {
    throw error instanceof IdframeError ? invalid(`The witness: ${error.message}`) : error;
  }
}

/** The store that keeps the marks, if the options name one. */
export function openWitness({ witness, witnessTable }: WitnessOptions, main: Main): FrameStore | undefined {
  const isUrl = typeof witness === 'string' || witness instanceof URL;
  if (witnessTable !== undefined && !isUrl) {
    throw invalid(
      'witnessTable needs a connection string as the witness. A store takes its table as the option table.',
    );
  }
  if (witness === undefined) return undefined;
  if (!isUrl) {
    const store = checkStoreMethods('witness', witness);
    if (store === main.store) throw witnessIsMain();
    return store.asWitness?.() ?? store;
  }
  const target = targetOf(witness);
  if (target.dialect === 'http')
    throw invalid('The witness must be a database. Give the service its own, with --witness.');
  const isSameDatabase = main.url !== undefined && placeOf(parseTarget(main.url)) === placeOf(target);
  const areSameNames = main.table === witnessTable || main.table === (witnessTable ?? WITNESS_TABLE);
  if (isSameDatabase && areSameNames && main.layout === undefined) throw witnessIsMain();
  return createStore(String(witness), {
    table: witnessTable ?? WITNESS_TABLE,
    allowUnsafeDatabase: main.allowUnsafeDatabase,
  });
}
