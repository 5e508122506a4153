import { invalid, show } from '../errors.js';
import type { Reset } from './contract.js';
import { suggestZone } from './zones.js';

/** A calendar day as `YYYY-MM-DD`, so that days compare as text. */
export type Day = string;

export const JANUARY_FIRST = '01-01';

const DAY_MS = 86_400_000;
const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const INSTANT = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)$/;

export function isDay(text: string): boolean {
  if (!/^[1-9]\d{3}-\d\d-\d\d$/.test(text)) return false;
  const [year, month, day] = [Number(text.slice(0, 4)), Number(text.slice(5, 7)), Number(text.slice(8))];
  const leap = month === 2 && year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  return year >= 1900 && year < 9999 && day >= 1 && day <= (DAYS_IN_MONTH[month - 1] ?? 0) + Number(leap);
}

const two = (n: number): string => String(n).padStart(2, '0');

/** The calendar year in which the day's financial year began. */
export function firstYear(day: Day, yearStarts: string): number {
  return Number(day.slice(0, 4)) - Number(day.slice(5) < yearStarts);
}

export function fiscalYear(day: Day, yearStarts: string): string {
  const first = firstYear(day, yearStarts);
  return `${first}-${String(first + 1).slice(2)}`;
}

/** 1 to 4, counted from the year's first day. */
export function quarterOf(day: Day, yearStarts: string): number {
  const months = Number(day.slice(5, 7)) - Number(yearStarts.slice(0, 2)) - Number(day.slice(8) < yearStarts.slice(3));
  return Math.floor(((months + 12) % 12) / 3) + 1;
}

/** By ISO 8601: a week begins on Monday, and belongs to the year of its Thursday. */
export function weekOf(day: Day): { year: string; week: string } {
  const date = new Date(day);
  const thursday = date.getTime() + (4 - (date.getUTCDay() || 7)) * DAY_MS;
  const year = new Date(thursday).getUTCFullYear();
  return { year: String(year), week: two(Math.floor((thursday - Date.UTC(year, 0)) / DAY_MS / 7) + 1) };
}

export function periodOf(day: Day, reset: Reset, yearStarts: string): string | undefined {
  if (reset === 'never') return undefined;
  if (reset === 'day') return day;
  if (reset === 'month') return day.slice(0, 7);
  if (reset === 'week') return Object.values(weekOf(day)).join('-W');
  const year = yearStarts === JANUARY_FIRST ? day.slice(0, 4) : fiscalYear(day, yearStarts);
  return reset === 'year' ? year : `${year}-Q${quarterOf(day, yearStarts)}`;
}

/** The days of these years, ascending; or only those in one month, or with one day of the month. */
export function* daysOf(first: number, last: number, onlyMonth?: number, onlyDay?: number): Generator<Day> {
  for (let year = first; year <= last; year++) {
    for (let month = onlyMonth ?? 1; month <= (onlyMonth ?? 12); month++) {
      for (let date = onlyDay ?? 1; date <= (onlyDay ?? 31); date++) {
        const day = `${year}-${two(month)}-${two(date)}`;
        if (isDay(day)) yield day;
      }
    }
  }
}

/** One for each time zone, whose formatter takes some 30 kB. Only names that Intl knows get in. */
const calendars = new Map<unknown, Calendar>();

export function calendarOf(timeZone: unknown): Calendar {
  const key = typeof timeZone === 'string' && /^[ -~]*$/.test(timeZone) ? timeZone.toLowerCase() : timeZone;
  const calendar = calendars.get(key) ?? new Calendar(timeZone);
  calendars.set(key, calendar);
  return calendar;
}

/** Tells the day in one time zone. */
export class Calendar {
  readonly #format: Intl.DateTimeFormat;
  /** Asking Intl costs more than all the rest of a draw, and no zone changes its day within a second. */
  #recent = { second: Number.NaN, day: '' };

  constructor(timeZone: unknown) {
    try {
      // Newer runtimes take an offset too, which older ones could not read back.
      if (typeof timeZone !== 'string' || !/^[a-z]/i.test(timeZone)) throw new RangeError();
      this.#format = new Intl.DateTimeFormat('en-US', { timeZone, year: 'numeric', month: '2-digit', day: '2-digit' });
    } catch {
      throw invalid(`timeZone must be an IANA name, such as ${suggestZone(timeZone)}; not ${show(timeZone)}.`);
    }
  }

  /** The same for all spellings and aliases of a zone, but only within one runtime. */
  get zone(): string {
    return this.#format.resolvedOptions().timeZone;
  }

  dayOf(date: unknown): Day {
    const day = this.#read(date);
    if (isDay(day)) return day;
    throw invalid(
      `date must be a Date, a day such as '2026-06-01', or a time with its offset such as '2026-06-01T09:30:00Z', in the years 1900 to 9998; not ${show(isDate(date) ? String(date) : date)}.`,
    );
  }

  #read(date: unknown): string {
    if (isDate(date)) return this.#dayAt(date.getTime());
    if (typeof date !== 'string') return '';
    // Date.parse would turn 30 February into a day in March.
    return INSTANT.test(date) && isDay(date.slice(0, 10)) ? this.#dayAt(Date.parse(date)) : date;
  }

  #dayAt(ms: number): string {
    const second = Math.floor(ms / 1000);
    if (second === this.#recent.second) return this.#recent.day;
    // Intl counts the years before our era upwards too.
    if (!(ms > Date.UTC(1800, 0))) return '';
    const part = Object.fromEntries(this.#format.formatToParts(ms).map(({ type, value }) => [type, value]));
    this.#recent = { second, day: `${part.year}-${part.month}-${part.day}` };
    return this.#recent.day;
  }
}

/** Not `instanceof`: under Jest and fake timers there is more than one Date. */
function isDate(value: unknown): value is Date {
  return Object.prototype.toString.call(value) === '[object Date]';
}
