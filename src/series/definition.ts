import { invalid, show } from '../errors.js';
import { MAX_FRAME_SIZE } from '../limits.js';
import { checkBoolean, checkChoice, checkInteger, checkKeys } from '../validate.js';
import { calendarOf, isDay, JANUARY_FIRST } from './calendar.js';
import type { Reset, SeriesDefinition, SeriesOptions } from './contract.js';
import { Format } from './format.js';
import { MAX_TEXT } from './limits.js';
import { canMeet } from './shapes.js';
import { readTemplate, type Template } from './template.js';

export const SERIES_KEYS = [
  'format',
  'reset',
  'timeZone',
  'yearStarts',
  'gapless',
  'start',
  'frameSize',
  'uniquePer',
  'max',
  'maxLength',
] as const;
export const RESETS: Reset[] = ['never', 'year', 'quarter', 'month', 'week', 'day'];
export const UNIQUE_PER = ['scope', 'period'] as const;

/** Refuses whatever could give one text twice. */
export function checkSeriesOptions(options: SeriesOptions): Format {
  checkKeys('series()', options, SERIES_KEYS);
  const template = readTemplate(options.format);
  const format = options.format.normalize('NFC');
  checkUnambiguous(format, template);
  const { timeZone, yearStarts = JANUARY_FIRST } = options;
  const uniquePer = checkUniquePer(options.uniquePer);
  if (template.dateFields.length > 0 && (options.reset === undefined || timeZone === undefined)) {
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
  if (template.has('FY', 'FY:short', 'FY:end') && yearStarts === JANUARY_FIRST) {
    throw invalid("{FY} names a year that spans two. Give its first day, as in yearStarts: '04-01', or use {YYYY}.");
  }
  const reset = checkChoice('reset', options.reset ?? 'never', RESETS);
  if (uniquePer.includes('period') && (reset === 'never' || timeZone === undefined))
    throw invalid("uniquePer: ['period'] needs reset (such as 'day') and timeZone (such as 'Europe/Berlin').");
  const gapless = checkBoolean('gapless', options.gapless ?? false);
  const frameSize = checkInteger('frameSize', options.frameSize ?? 1, 1, MAX_FRAME_SIZE);
  if (gapless && frameSize > 1) throw invalid('A gapless series has no frames. Leave out frameSize.');
  const start = options.start ?? 1;
  const definition: SeriesDefinition = { format, reset, timeZone, yearStarts, gapless, start, frameSize };
  const unlimited = new Format(definition);
  if (unlimited.hides.period && !uniquePer.includes('period')) {
    throw invalid(
      `The format ${show(format)} does not show which ${reset} a number belongs to, so two periods would give the same text. Put ${fieldsFor(reset, yearStarts)} in it, change reset, or allow that with uniquePer: ['period'].`,
    );
  }
  checkInteger(`start, for the format ${show(format)},`, start, 0, unlimited.last);
  // Stored only where they are set, since a release that does not know them refuses the definition.
  const added: Partial<SeriesDefinition> = uniquePer.length > 0 ? { uniquePer } : {};
  const [max, maxLength] = [options.max ?? undefined, options.maxLength ?? undefined];
  if (max !== undefined) added.max = checkInteger(`max, for the format ${show(format)},`, max, start, unlimited.last);
  if (maxLength !== undefined) added.maxLength = checkMaxLength(maxLength, unlimited, max ?? start);
  return Object.keys(added).length > 0 ? new Format({ ...definition, ...added }) : unlimited;
}

function checkUnambiguous(format: string, template: Template): void {
  const loose = template.tokens.filter(({ field }) => field === 'scope' || field === 'M' || field === 'D').length;
  if (loose + Number(template.grows) < 2 || !canMeet(template, template, true)) return;
  throw invalid(
    template.has('M', 'D')
      ? `The format ${show(format)} lets fields with no fixed width run into each other: 1 and 11 would read as 11 and 1. Put a character other than a digit between them, or use {MM} and {DD}.`
      : `The format ${show(format)} lets {scope} run into {n}: scope "A1" with number 1 would read as scope "A" with number 11. Put a character other than a digit between them, or give {n} a fixed width.`,
  );
}

function checkUniquePer(input: unknown): ('scope' | 'period')[] {
  const given = [input ?? []].flat().map((item) => checkChoice('Each item of uniquePer', item as never, UNIQUE_PER));
  return UNIQUE_PER.filter((item) => given.includes(item));
}

/** On the longest date, with the shortest scope. */
function checkMaxLength(input: unknown, format: Format, n: number): number {
  const maxLength = checkInteger('maxLength', input, 1, MAX_TEXT);
  const example = format.write({ day: '2026-12-31', period: undefined, scope: 'A' }, n);
  const { length } = [...example];
  if (length <= maxLength) return maxLength;
  throw invalid(
    `The format ${show(format.definition.format)} gives texts such as ${show(example)}, with ${length} characters, but maxLength is ${maxLength}. Shorten the format.`,
  );
}

function fieldsFor(reset: Reset, yearStarts: string): string | undefined {
  const year = yearStarts === JANUARY_FIRST ? '{YYYY}' : '{FY}';
  const [quarter, month, week, day] = [
    `${year} and {Q}`,
    '{YYYY} and {MM}',
    '{GGGG} and {WW}',
    '{YYYY}, {MM} and {DD}',
  ];
  return { never: undefined, year, quarter, month, week, day }[reset];
}

/** The first option in which two definitions differ, in words. */
export function differenceOf(held: SeriesDefinition, wanted: SeriesDefinition): string | undefined {
  const zoneOf = ({ timeZone }: SeriesDefinition): string | undefined => timeZone && calendarOf(timeZone).zone;
  const said = (value: unknown): string => (Array.isArray(value) ? JSON.stringify(value) : show(value));
  const key = SERIES_KEYS.find(
    (key) => String(held[key]) !== String(wanted[key]) && (key !== 'timeZone' || zoneOf(held) !== zoneOf(wanted)),
  );
  return key && `${key} ${said(held[key])}, not ${said(wanted[key])}`;
}
