import { invalid, show } from '../../errors.js';
import type { Day } from '../calendar.js';
import { Format, type Slot } from '../format.js';
import type { Stored } from '../stored.js';

/** What a key was given. The texts follow from it, whatever the definition becomes. */
export interface KeyRecord {
  first: number;
  count: number;
  period: string | undefined;
  day: Day;
  format: string;
  yearStarts: string;
}

/** A draw with a key, and what is to be recorded if the key is new. */
export interface KeyRequest extends Omit<KeyRecord, 'first'> {
  /** `SERIES|SCOPE`. */
  owner: string;
  key: string;
}

export const ownerOf = (series: string, scope = ''): string => `${series}|${scope}`;

export function requestOf(
  { name, format }: Stored,
  { scope, period, day }: Slot,
  key: string,
  count: number,
): KeyRequest {
  const { definition } = format;
  return {
    owner: ownerOf(name, scope),
    key,
    count,
    period,
    day,
    format: definition.format,
    yearStarts: definition.yearStarts,
  };
}

export function textsOf(record: KeyRecord, request: KeyRequest, { name, formats }: Stored, slot: Slot): string[] {
  const { first, count, day, format: text, yearStarts } = record;
  if (count !== request.count) {
    throw invalid(
      `The key ${show(request.key)} holds ${count} number(s) of series ${show(name)}, and this call asks for ${request.count}. Ask for as many, or use another key.`,
    );
  }
  const format =
    formats.find(({ definition }) => definition.format === text && definition.yearStarts === yearStarts) ??
    new Format({ format: text, yearStarts, reset: 'never', gapless: false, start: 1, frameSize: 1 });
  return format.writeMany({ ...slot, day }, first, count);
}
