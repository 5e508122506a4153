import { IdframeError, invalid, show } from '../errors.js';
import type { SeriesOptions } from './contract.js';
import { checkSeriesOptions, differenceOf } from './definition.js';
import type { Format } from './format.js';
import { MAX_DEFINITIONS_BYTES } from './limits.js';
import { checkNewZone } from './zones.js';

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
  /** Does nothing unless the row still has this revision. */
  remove(row: DefinitionRow): Promise<void>;
  list(): Promise<DefinitionRow[]>;
}

export interface Stored extends DefinitionRow {
  format: Format;
  /** The one in force first. */
  formats: Format[];
  /** Nobody may draw, while it is found out whether anybody has. */
  isWithdrawn: boolean;
}

/** Stands before the definitions. A release that does not know it refuses them. */
const WITHDRAWN = '{"withdrawn":1},';

/** `known` is used where it is the very same, which saves a second copy for each open series. */
export function decode(row: DefinitionRow, known?: Format): Stored {
  try {
    const isWithdrawn = row.definitions.startsWith(WITHDRAWN, 1);
    const formats = (JSON.parse(row.definitions) as SeriesOptions[])
      .slice(Number(isWithdrawn))
      .map((options) =>
        known && JSON.stringify(options) === JSON.stringify(known.definition) ? known : checkSeriesOptions(options),
      );
    if (!formats[0]) throw new Error('It is empty.');
    return { ...row, formats, format: formats[0], isWithdrawn };
  } catch (cause) {
    const message = `The stored definition of series ${show(row.name)} cannot be used: ${(cause as Error).message} Was it edited, or written by a newer idframe?`;
    throw new IdframeError('INVALID_ARGUMENT', message, { cause });
  }
}

/** Earlier definitions are kept whole while there is room, which tells a process with old options from one with new. */
export function encode(name: string, revision: number, formats: Format[], isWithdrawn = false): DefinitionRow {
  for (const identity of [({ definition }: Format): string => JSON.stringify(definition), numbering]) {
    const kept = formats.filter((format, at) => formats.findIndex((it) => identity(it) === identity(format)) === at);
    const list = kept.map(({ definition }) => JSON.stringify(definition));
    const definitions = `[${isWithdrawn ? WITHDRAWN : ''}${list}]`;
    if (Buffer.byteLength(definitions) <= MAX_DEFINITIONS_BYTES) return { name, revision, definitions };
  }
  throw invalid(
    `Series ${show(name)} has been changed too often: its definitions fill ${MAX_DEFINITIONS_BYTES} bytes. Start a new series, with a format of its own.`,
  );
}

/** The revision alone does not tell: a series that was deleted can come back with any. */
export function isSameRow(a: DefinitionRow | undefined, b: DefinitionRow | undefined): boolean {
  return a !== undefined && a.revision === b?.revision && a.definitions === b.definitions;
}

/** The row of a new series. */
export function firstRow(name: string, format: Format): DefinitionRow {
  checkNewZone(format.definition.timeZone);
  return encode(name, 1, [format]);
}

/** What must be remembered of a definition that is replaced. */
function numbering({ definition: { format, reset, yearStarts, start }, hides }: Format): string {
  return JSON.stringify([format, reset, yearStarts, start, hides]);
}

/** Whether these options were in force once, and have been replaced. */
export function isEarlier({ format, formats }: Stored, wanted: Format): boolean {
  const isSame = (other: Format): boolean =>
    !differenceOf(other.definition, wanted.definition) ||
    (numbering(other) === numbering(wanted) && numbering(other) !== numbering(format));
  return !isSame(format) && formats.some(isSame);
}

/** A counter that is no higher has issued nothing. */
export function lowestStart({ formats }: Stored): number {
  return Math.min(...formats.map(({ definition }) => definition.start));
}

/** The start at which a counter most likely began, given one of its numbers. */
export function startBelow(stored: Stored, n: number): number {
  const starts = stored.formats.map(({ definition }) => definition.start);
  return Math.max(lowestStart(stored), ...starts.filter((start) => start <= n));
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
