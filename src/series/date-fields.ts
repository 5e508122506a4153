import { type Day, daysOf, firstYear, fiscalYear, periodOf, quarterOf, weekOf } from './calendar.js';
import type { Reset } from './contract.js';

interface Meaning {
  /** A character each: `d` is a digit, and `o` a digit that may be absent. */
  shape: string;
  show(day: Day, yearStarts: string): string;
}

export const DATE_FIELDS = {
  YYYY: { shape: 'dddd', show: (day) => day.slice(0, 4) },
  YY: { shape: 'dd', show: (day) => day.slice(2, 4) },
  Q: { shape: 'd', show: (day, yearStarts) => String(quarterOf(day, yearStarts)) },
  MM: { shape: 'dd', show: (day) => day.slice(5, 7) },
  M: { shape: 'do', show: (day) => String(Number(day.slice(5, 7))) },
  DD: { shape: 'dd', show: (day) => day.slice(8) },
  D: { shape: 'do', show: (day) => String(Number(day.slice(8))) },
  GGGG: { shape: 'dddd', show: (day) => weekOf(day).year },
  WW: { shape: 'dd', show: (day) => weekOf(day).week },
  FY: { shape: 'dddd-dd', show: fiscalYear },
  'FY:short': { shape: 'dd-dd', show: (day, yearStarts) => fiscalYear(day, yearStarts).slice(2) },
  'FY:end': { shape: 'dddd', show: (day, yearStarts) => String(firstYear(day, yearStarts) + 1) },
} satisfies Record<string, Meaning>;

export type DateField = keyof typeof DATE_FIELDS;

/** The calendar repeats after 28 years, so these hold every kind of year, and every kind of pair of them. */
const EVERY_KIND_OF_YEAR = [2000, 2028] as const;
/** The same where weekdays do not matter. */
const LEAP_AND_COMMON = [2003, 2005] as const;
const MOST_REMEMBERED = 10_000;

/** Bounded, since its keys come from users. */
function remembered<T>(memo: Map<string, T>, key: string, work: () => T): T {
  if (memo.has(key)) return memo.get(key) as T;
  if (memo.size >= MOST_REMEMBERED) memo.clear();
  const value = work();
  memo.set(key, value);
  return value;
}

const verdicts = new Map<string, boolean>();

/** Whether days of different periods always differ in one of these fields. Found by trying the days. */
export function tellsPeriodsApart(fields: DateField[], reset: Reset, yearStarts: string): boolean {
  if (reset === 'never') return true;
  return remembered(verdicts, `${fields} ${reset} ${yearStarts}`, () => {
    const hasWeeks = reset === 'week' || fields.includes('WW') || fields.includes('GGGG');
    const [first, last] = hasWeeks ? EVERY_KIND_OF_YEAR : LEAP_AND_COMMON;
    const periods = new Map<string, string | undefined>();
    for (const day of daysOf(first, last)) {
      const shown = fields.map((field) => DATE_FIELDS[field].show(day, yearStarts)).join(' ');
      const period = periodOf(day, reset, yearStarts);
      if ((periods.get(shown) ?? period) !== period) return false;
      periods.set(shown, period);
    }
    return true;
  });
}

/** The field whose two digits cannot show this day's year, unless another field tells the century. */
export function beyondCentury(fields: DateField[], day: Day, yearStarts: string): DateField | undefined {
  if (fields.some((field) => DATE_FIELDS[field].shape.startsWith('dddd'))) return undefined;
  if (fields.includes('YY') && !day.startsWith('20')) return 'YY';
  return fields.includes('FY:short') && !fiscalYear(day, yearStarts).startsWith('20') ? 'FY:short' : undefined;
}

type Shown = Partial<Record<DateField, string>>;

/** Where to look. Each field that names a year is at most one off the calendar year. */
function yearsFor(shown: Shown, period: string | undefined): readonly [number, number] {
  const short = shown.YY ?? shown['FY:short'];
  const named = shown.YYYY ?? shown.GGGG ?? shown.FY ?? shown['FY:end'] ?? period ?? (short && `20${short}`);
  const year = Number(named?.slice(0, 4));
  return named === undefined ? EVERY_KIND_OF_YEAR : [year - 1, year + 1];
}

const days = new Map<string, Day | undefined>();

/** A day that shows these fields, within `period` if there is one. */
export function findDay(shown: Shown, reset: Reset, yearStarts: string, period?: string): Day | undefined {
  return remembered(days, `${JSON.stringify(shown)} ${reset} ${yearStarts} ${period}`, () => {
    const fields = Object.keys(shown) as DateField[];
    const [month, date] = [shown.MM ?? shown.M, shown.DD ?? shown.D].map((text) => (text ? Number(text) : undefined));
    for (const day of daysOf(...yearsFor(shown, period), month, date)) {
      if (
        fields.every((field) => DATE_FIELDS[field].show(day, yearStarts) === shown[field]) &&
        (period === undefined || periodOf(day, reset, yearStarts) === period) &&
        !beyondCentury(fields, day, yearStarts)
      )
        return day;
    }
    return undefined;
  });
}
