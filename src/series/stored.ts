import { IdframeError, invalid, show } from '../errors.js';
import { checkChange } from './change.js';
import type { SeriesOptions } from './contract.js';
import { checkSeriesOptions, differenceOf } from './definition.js';
import type { Format } from './format.js';
import { MAX_DEFINITIONS_BYTES } from './limits.js';

export interface DefinitionRow {
  name: string;
  revision: number;
  /** A JSON array: the definition in force, and then the earlier ones. */
  definitions: string;
}

/** A way to the table of definitions. A missing table reads as an empty one, and `insert` makes it. */
export interface DefinitionStore {
  read(name: string): Promise<DefinitionRow | undefined>;
  /** Does nothing if the series has a row. */
  insert(row: DefinitionRow): Promise<void>;
}

export interface OwnDefinitionStore extends DefinitionStore {
  /** Does nothing unless the row still has the revision before. */
  replace(row: DefinitionRow): Promise<void>;
  list(): Promise<DefinitionRow[]>;
}

export interface Stored extends DefinitionRow {
  format: Format;
  /** The one in force first. */
  formats: Format[];
}

/** `known` is used where it is the very same, which saves a second copy for each open series. */
export function decode(row: DefinitionRow, known?: Format): Stored {
  try {
    const formats = (JSON.parse(row.definitions) as SeriesOptions[]).map((options) =>
      known && JSON.stringify(options) === JSON.stringify(known.definition) ? known : checkSeriesOptions(options),
    );
    if (!formats[0]) throw new Error('It is empty.');
    return { ...row, formats, format: formats[0] };
  } catch (cause) {
    const message = `The stored definition of series ${show(row.name)} cannot be used: ${(cause as Error).message} Was it edited, or written by a newer idframe?`;
    throw new IdframeError('INVALID_ARGUMENT', message, { cause });
  }
}

export function encode(name: string, revision: number, formats: Format[]): DefinitionRow {
  const definitions = JSON.stringify(formats.map(({ definition }) => definition));
  if (Buffer.byteLength(definitions) > MAX_DEFINITIONS_BYTES) {
    throw invalid(
      `Series ${show(name)} has been changed too often: its definitions fill ${MAX_DEFINITIONS_BYTES} bytes. Start a new series, with a format of its own.`,
    );
  }
  return { name, revision, definitions };
}

export function checkAgrees({ name, format }: Stored, wanted: Format): void {
  const difference = differenceOf(format.definition, wanted.definition);
  if (!difference) return;
  throw invalid(
    `Series ${show(name)} is stored with ${difference}. Give the same options everywhere, or change the stored ones with redefine() or "idframe series define --change".`,
  );
}

export function noSeries(name: string): IdframeError {
  return new IdframeError(
    'NOT_FOUND',
    `There is no series ${show(name)}. Check the name, or define it with "idframe series define".`,
  );
}

const MOST_ROUNDS = 20;

/** Stores what `choose` makes of the definition in force. If another process gets in between, it is asked again. */
export async function redefine(
  store: OwnDefinitionStore,
  name: string,
  choose: (held: Format | undefined) => Format,
): Promise<Stored> {
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const row = await store.read(name);
    const held = row && decode(row);
    const wanted = choose(held?.format);
    if (!held) {
      await store.insert(encode(name, 1, [wanted]));
      continue;
    }
    if (!differenceOf(held.format.definition, wanted.definition)) return held;
    checkChange(name, held.formats, wanted);
    const earlier = held.formats.filter((format) => numbering(format) !== numbering(wanted));
    await store.replace(encode(name, held.revision + 1, [wanted, ...earlier]));
  }
  throw new IdframeError('UNAVAILABLE', `Another process keeps changing series ${show(name)}. Stop it, and try again.`);
}

/** What must be remembered of a definition that is replaced. */
function numbering({ definition: { format, reset, yearStarts, start } }: Format): string {
  return JSON.stringify([format, reset, yearStarts, start]);
}
