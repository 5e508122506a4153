import { IdframeError, invalid, show } from '../errors.js';
import { type Calendar, calendarOf, type Day, fiscalYear, isDay, periodOf } from './calendar.js';
import type { ParsedNumber, Place, SeriesDefinition } from './contract.js';
import { MAX_SCOPE } from './limits.js';
import { checkText, type Field, isPlainText, readTemplate, shapeOf, type Template } from './template.js';

/** All that a number shows apart from `n`. */
export interface Slot extends Place {
  day: Day;
}

type Shown = Partial<Record<Field, string>>;

/** Writes and reads the numbers of one definition. */
export class Format {
  readonly definition: SeriesDefinition;
  readonly template: Template;
  /** The highest number that fits. */
  readonly last: number;
  readonly calendar: Calendar;
  readonly #fields: Field[];
  /** Made when it is first needed: most series are never read back. */
  #pattern: RegExp | undefined;

  constructor(definition: SeriesDefinition) {
    this.definition = definition;
    this.template = readTemplate(definition.format);
    const { tokens, width } = this.template;
    this.last = Math.min(10 ** (width ?? 16) - 1, Number.MAX_SAFE_INTEGER);
    this.calendar = calendarOf(definition.timeZone ?? 'UTC');
    this.#fields = tokens.flatMap(({ field }) => field ?? []);
  }

  slotOf(scope: unknown, date: unknown): Slot {
    const { format, reset, yearStarts } = this.definition;
    if (this.#fields.includes('scope') !== (scope !== undefined)) {
      throw invalid(
        scope === undefined
          ? `The format ${show(format)} has {scope}, so each call needs a scope.`
          : `The format ${show(format)} has no {scope}, so two scopes would get the same text. Add {scope} to it, or give each its own series.`,
      );
    }
    const day = this.calendar.dayOf(date);
    if (!day.startsWith('20') && this.template.has('YY') && !this.template.has('YYYY', 'FY')) {
      throw invalid(`{YY} stands for the years 2000 to 2099, and cannot show ${day}. Check the date, or use {YYYY}.`);
    }
    const text = Number.isSafeInteger(scope) || typeof scope === 'bigint' ? String(scope) : scope;
    return {
      day,
      period: periodOf(day, reset, yearStarts),
      scope: text === undefined ? undefined : checkText('scope', text, MAX_SCOPE),
    };
  }

  write(slot: Slot, n: number): string {
    let text = '';
    for (const { field, char } of this.template.tokens) text += field ? this.#show(field, slot, n) : char;
    return text;
  }

  /** Undefined unless `write` can give this very text. */
  read(text: string): ParsedNumber | undefined {
    this.#pattern ??= patternOf(this.template);
    const match = text.length > 1000 ? null : this.#pattern.exec(text);
    if (!match) return undefined;
    const shown: Shown = {};
    this.#fields.forEach((field, index) => {
      shown[field] = match[index + 1];
    });
    const { scope } = shown;
    const n = Number(shown.n);
    if (n > this.last || (scope && !(isPlainText(scope, MAX_SCOPE) && scope === scope.normalize('NFC'))))
      return undefined;
    const { reset, yearStarts } = this.definition;
    for (const day of daysFor(shown, yearStarts)) {
      const slot = { day, scope, period: periodOf(day, reset, yearStarts) };
      if (isDay(day) && this.#fields.every((field, index) => this.#show(field, slot, n) === match[index + 1]))
        return { period: slot.period, scope, n };
    }
    return undefined;
  }

  exhausted(name: string, slot: Slot): IdframeError {
    const cure = `Widen {n} with redefine({ format }) or "idframe series define --change"; the count goes on from where it is.`;
    const message = `Series ${show(name)} has too few numbers left: its last is ${show(this.write(slot, this.last))}. ${cure}`;
    return new IdframeError('EXHAUSTED', message);
  }

  #show(field: Field, { day, scope = '' }: Slot, n: number): string {
    if (field === 'n') return String(n).padStart(this.template.width ?? 0, '0');
    if (field === 'scope') return scope;
    if (field === 'FY') return fiscalYear(day, this.definition.yearStarts);
    if (field === 'MM') return day.slice(5, 7);
    return field === 'DD' ? day.slice(8) : day.slice(4 - field.length, 4);
  }
}

/** Each field is a group. */
function patternOf({ tokens, width }: Template): RegExp {
  const source = tokens.map((token) => `(${token.field ? '' : '?:'}${shapeOf(token, width).join('')})`);
  return new RegExp(`^${source.join('')}$`, 'u');
}

const MONTHS = ['01', '02', '03', '04', '05', '06', '07', '08', '09', '10', '11', '12'];

/** Days that may show these fields. If any day does, one of these does. */
function* daysFor({ YYYY, YY, FY, MM, DD }: Shown, yearStarts: string): Generator<Day> {
  const first = Number(FY?.slice(0, 4));
  // 2000 was a leap year, so it has every day.
  const years = YYYY ? [YYYY] : FY ? [first, first + 1] : [`20${YY ?? '00'}`];
  for (const year of years) {
    for (const month of MM ? [MM] : MONTHS) {
      for (const day of DD ? [DD] : ['01', yearStarts.slice(3)]) yield `${year}-${month}-${day}`;
    }
  }
}

/** By the definition in force, or else by an earlier one. */
export function readAny(formats: readonly Format[], text: string): ParsedNumber | undefined {
  for (const format of formats) {
    const parsed = format.read(text);
    if (parsed) return parsed;
  }
  return undefined;
}
