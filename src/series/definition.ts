import { invalid, show } from '../errors.js';
import { MAX_FRAME_SIZE } from '../limits.js';
import { checkBoolean, checkChoice, checkInteger, checkKeys } from '../validate.js';
import { calendarOf, isDay, JANUARY_FIRST } from './calendar.js';
import type { Reset, SeriesDefinition, SeriesOptions } from './contract.js';
import { Format } from './format.js';
import { DATE_FIELDS, readTemplate, type Template } from './template.js';

export const SERIES_KEYS = ['format', 'reset', 'timeZone', 'yearStarts', 'gapless', 'start', 'frameSize'] as const;
export const RESETS: Reset[] = ['never', 'year', 'month', 'day'];

/** Refuses whatever could give one text twice. */
export function checkSeriesOptions(options: SeriesOptions): Format {
  checkKeys('series()', options, SERIES_KEYS);
  const template = readTemplate(options.format);
  const format = options.format.normalize('NFC');
  const { timeZone, yearStarts = JANUARY_FIRST } = options;
  if (template.has(...DATE_FIELDS) && (options.reset === undefined || timeZone === undefined)) {
    throw invalid(
      `The format ${show(format)} has a date, so the series needs reset (${RESETS.join(', ')}) and timeZone (such as 'Europe/Berlin').`,
    );
  }
  if (timeZone !== undefined) calendarOf(timeZone);
  if (typeof yearStarts !== 'string' || !isDay(`2001-${yearStarts}`)) {
    throw invalid(
      `yearStarts must be a month and a day that every year has, such as '04-01'; not ${show(yearStarts)}.`,
    );
  }
  if (template.has('FY') && yearStarts === JANUARY_FIRST) {
    throw invalid("{FY} names a year that spans two. Give its first day, as in yearStarts: '04-01', or use {YYYY}.");
  }
  const reset = checkChoice('reset', options.reset ?? 'never', RESETS);
  const needed = fieldsNeeded(template, reset, yearStarts);
  if (needed) {
    throw invalid(
      `The format ${show(format)} does not show which ${reset} a number belongs to, so two periods would give the same text. Put ${needed} in it, or change reset.`,
    );
  }
  const gapless = checkBoolean('gapless', options.gapless ?? false);
  const frameSize = checkInteger('frameSize', options.frameSize ?? 1, 1, MAX_FRAME_SIZE);
  if (gapless && frameSize > 1) throw invalid('A gapless series has no frames. Leave out frameSize.');
  const start = options.start ?? 1;
  const checked = new Format({ format, reset, timeZone, yearStarts, gapless, start, frameSize });
  checkInteger(`start, for the format ${show(format)},`, start, 0, checked.last);
  return checked;
}

/** What the format should hold, unless the fields that it has tell every two periods apart. */
function fieldsNeeded({ has }: Template, reset: Reset, yearStarts: string): string | undefined {
  const tellsSideOfNewYear = yearStarts === JANUARY_FIRST || (has('MM') && (yearStarts.endsWith('-01') || has('DD')));
  const tellsCalendarYear = has('YYYY', 'YY') || (has('FY') && tellsSideOfNewYear);
  if (reset === 'year' && !has('FY') && !(tellsCalendarYear && tellsSideOfNewYear))
    return yearStarts === JANUARY_FIRST ? '{YYYY}' : '{FY}';
  if (reset === 'month' && !(tellsCalendarYear && has('MM'))) return '{YYYY} and {MM}';
  if (reset === 'day' && !(tellsCalendarYear && has('MM') && has('DD'))) return '{YYYY}, {MM} and {DD}';
  return undefined;
}

/** The first option in which two definitions differ, in words. */
export function differenceOf(held: SeriesDefinition, wanted: SeriesDefinition): string | undefined {
  const zoneOf = ({ timeZone }: SeriesDefinition): string | undefined => timeZone && calendarOf(timeZone).zone;
  const key = SERIES_KEYS.find(
    (key) => held[key] !== wanted[key] && (key !== 'timeZone' || zoneOf(held) !== zoneOf(wanted)),
  );
  return key && `${key} ${show(held[key])}, not ${show(wanted[key])}`;
}
