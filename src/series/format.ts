import { IdframeError, invalid, show } from '../errors.js';
import { type Calendar, calendarOf, type Day, periodOf } from './calendar.js';
import { checkDigits } from './check-digits.js';
import type { ParsedNumber, Place, SeriesDefinition } from './contract.js';
import { beyondCentury, DATE_FIELDS, type DateField, findDay, tellsPeriodsApart } from './date-fields.js';
import { MAX_SCOPE, MAX_TEXT } from './limits.js';
import { patternOf } from './shapes.js';
import { checkText, type Field, isPlainText, readTemplate, type Template } from './template.js';

/** All that a number shows apart from `n`. */
export interface Slot extends Place {
  day: Day;
}

/** What is known of a number beside its text. Only what the text leaves out is looked at. */
export interface Beside {
  scope?: string | undefined;
  date?: unknown;
}

/** Scopes and keys: a whole number stands for its digits. */
export function checkLabel(label: string, input: unknown, longest: number): string {
  return checkText(label, Number.isSafeInteger(input) || typeof input === 'bigint' ? String(input) : input, longest);
}

export const isScope = (text: string): boolean => isPlainText(text, MAX_SCOPE) && text === text.normalize('NFC');

/** Writes and reads the numbers of one definition. */
export class Format {
  readonly definition: SeriesDefinition;
  readonly template: Template;
  /** The highest number that the padding and `max` allow. `lastIn` heeds `maxLength` too. */
  readonly last: number;
  readonly calendar: Calendar;
  /** What tells counters apart and is not in the text. */
  readonly hides: { scope: boolean; period: boolean };
  /** Made when they are first needed: most series are never read back. */
  #pattern: RegExp | undefined;
  #inAnyCase: RegExp | undefined;

  constructor(definition: SeriesDefinition) {
    const { reset, yearStarts, uniquePer = [], max = Number.MAX_SAFE_INTEGER } = definition;
    this.definition = definition;
    this.template = readTemplate(definition.format);
    const { width, grows, has, dateFields } = this.template;
    this.last = grows ? max : Math.min(10 ** width - 1, max);
    this.calendar = calendarOf(definition.timeZone ?? 'UTC');
    this.hides = {
      scope: uniquePer.includes('scope') && !has('scope'),
      period: !tellsPeriodsApart(dateFields, reset, yearStarts),
    };
  }

  slotOf(scope: unknown, date: unknown): Slot {
    const { format, reset, yearStarts, start, maxLength } = this.definition;
    if ((this.hides.scope || this.template.has('scope')) !== (scope !== undefined)) {
      throw invalid(
        scope === undefined
          ? `The format ${show(format)} ${this.hides.scope ? 'is unique per scope' : 'has {scope}'}, so each call needs a scope.`
          : `The format ${show(format)} has no {scope}, so two scopes would get the same text. Add {scope} to it, or allow that with uniquePer: ['scope'].`,
      );
    }
    const day = this.calendar.dayOf(date);
    const short = beyondCentury(this.template.dateFields, day, yearStarts);
    if (short) {
      throw invalid(
        `{${short}} stands for the years 2000 to 2099, and cannot show ${day}. Check the date, or use {${short === 'YY' ? 'YYYY' : 'FY'}}.`,
      );
    }
    const slot = {
      day,
      period: periodOf(day, reset, yearStarts),
      scope: scope === undefined ? undefined : checkLabel('scope', scope, MAX_SCOPE),
    };
    if (this.lastIn(slot) >= start) return slot;
    throw invalid(
      `${show(this.write(slot, start))} is longer than the series' maxLength of ${maxLength}. Use a shorter scope.`,
    );
  }

  /** The highest number that fits; -1 if none does. */
  lastIn(slot: Slot): number {
    const { maxLength } = this.definition;
    if (maxLength === undefined) return this.last;
    const spare = maxLength - [...this.write(slot, 0)].length;
    return spare < 0 ? -1 : Math.min(this.last, 10 ** (this.template.width + spare) - 1);
  }

  write(slot: Slot, n: number): string {
    let text = '';
    for (const { field, char } of this.template.tokens) text += field ? this.#show(field, slot, n, text) : char;
    return text;
  }

  writeMany(slot: Slot, first: number, count: number): string[] {
    const texts = [];
    for (let n = first; n < first + count; n++) texts.push(this.write(slot, n));
    return texts;
  }

  /** Undefined unless `write` can give this very text. `max` and `maxLength` limit only what is drawn. */
  read(text: string, beside: Beside = {}): ParsedNumber | undefined {
    this.#pattern ??= patternOf(this.template);
    const found = this.#read(this.#pattern, text, beside);
    return found && { period: found.period, scope: found.scope, n: found.n };
  }

  /** The same, but the fixed text may be in another letter case. With a day from which to write it anew. */
  readInAnyCase(text: string, beside: Beside = {}): (ParsedNumber & Slot) | undefined {
    this.#inAnyCase ??= patternOf(this.template, 'i');
    return this.#read(this.#inAnyCase, text, beside);
  }

  /** Whether the text has the form of a number, whatever its fields hold. */
  resembles(text: string): boolean {
    this.#pattern ??= patternOf(this.template);
    return text.length <= MAX_TEXT && this.#pattern.test(text);
  }

  /** A day of the counter's period, unless another definition made that counter. */
  slotIn({ period, scope }: Place): Slot | undefined {
    const { reset, yearStarts } = this.definition;
    const day = (period === undefined) === (reset === 'never') && findDay({}, reset, yearStarts, period);
    const hasScopes = this.hides.scope || this.template.has('scope');
    return day && hasScopes === (scope !== undefined) ? { day, period, scope } : undefined;
  }

  /** What to do about the option that ends a counter. */
  cureFor(slot: Slot): { advice: string; flag: string } {
    const last = this.lastIn(slot);
    if (last < this.last) return { advice: 'Raise maxLength', flag: 'max-length' };
    return last === this.definition.max
      ? { advice: 'Raise max', flag: 'max' }
      : { advice: 'Widen {n}', flag: 'format' };
  }

  exhausted(name: string, slot: Slot): IdframeError {
    const cure = `${this.cureFor(slot).advice} with redefine() or "idframe series define --change"; the count goes on from where it is.`;
    const message = `Series ${show(name)} has too few numbers left: its last is ${show(this.write(slot, this.lastIn(slot)))}. ${cure}`;
    return new IdframeError('EXHAUSTED', message);
  }

  #read(pattern: RegExp, text: string, beside: Beside): (ParsedNumber & Slot) | undefined {
    const match = text.length > MAX_TEXT ? null : pattern.exec(text);
    if (!match) return undefined;
    const { hides, template } = this;
    const { reset, yearStarts } = this.definition;
    if ((hides.scope && beside.scope === undefined) || (hides.period && beside.date === undefined)) return undefined;
    const dates: Partial<Record<DateField, string>> = {};
    let [scope, n, before, group] = [hides.scope ? beside.scope : undefined, 0, '', 0];
    for (const { field, char } of template.tokens) {
      const shown = field ? (match[++group] as string) : char;
      if (field === 'scope') scope = shown;
      else if (field === 'n') {
        n = Number(shown);
        if (!Number.isSafeInteger(n) || shown !== this.#pad(n)) return undefined;
      } else if (field === 'check:luhn' || field === 'check:mod97') {
        if (shown !== checkDigits(field, before)) return undefined;
      } else if (field) {
        if ((dates[field] ?? shown) !== shown) return undefined;
        dates[field] = shown;
      }
      before += shown;
    }
    if (scope !== undefined && !isScope(scope)) return undefined;
    const period = hides.period ? periodOf(this.calendar.dayOf(beside.date), reset, yearStarts) : undefined;
    if (template.dateFields.length === 0) return { period, scope, n, day: '' };
    const day = findDay(dates, reset, yearStarts, period);
    return day ? { period: periodOf(day, reset, yearStarts), scope, n, day } : undefined;
  }

  #pad(n: number): string {
    return String(n).padStart(this.template.width, '0');
  }

  #show(field: Field, { day, scope = '' }: Slot, n: number, before: string): string {
    if (field === 'n') return this.#pad(n);
    if (field === 'scope') return scope;
    if (field === 'check:luhn' || field === 'check:mod97') return checkDigits(field, before);
    return DATE_FIELDS[field].show(day, this.definition.yearStarts);
  }
}

/** By the definition in force, or else by an earlier one. */
export function readAny(formats: readonly Format[], text: string, beside?: Beside): ParsedNumber | undefined {
  for (const format of formats) {
    const parsed = format.read(text, beside);
    if (parsed) return parsed;
  }
  return undefined;
}
