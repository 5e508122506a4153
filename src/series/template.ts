import { invalid, show } from '../errors.js';
import { DATE_FIELDS, type DateField } from './date-fields.js';
import { MAX_FORMAT, MAX_WIDTH } from './limits.js';

export type CheckField = 'check:luhn' | 'check:mod97';
export type Field = DateField | CheckField | 'scope' | 'n';

const FIELDS: Field[] = ['n', 'scope', ...(Object.keys(DATE_FIELDS) as DateField[]), 'check:luhn', 'check:mod97'];

/** For help texts and errors. */
export const FIELD_LIST = FIELDS.map((field) => (field === 'n' ? '{n}, {n:3}, {n:3+}' : `{${field}}`)).join(', ');

/** A field, or one character of fixed text. */
export type Token = { field: Field; char?: undefined } | { field?: undefined; char: string };

export interface Template {
  tokens: Token[];
  /** The fewest digits of `{n}`. */
  width: number;
  /** Whether it takes more when it needs them. */
  grows: boolean;
  /** Each once, in alphabetical order. */
  dateFields: DateField[];
  has(...fields: Field[]): boolean;
}

/** Names, formats and scopes. Two spellings of one letter count as one, and MySQL would ignore a trailing space. */
export function checkText(label: string, input: unknown, longest: number): string {
  if (typeof input !== 'string') throw invalid(`${label} must be a string, not ${show(input)}.`);
  // The usual text needs no look into Unicode's tables.
  if (input.length <= longest && /^[!-~]+$/.test(input)) return input;
  const text = input.normalize('NFC');
  if (!isPlainText(text, longest)) {
    throw invalid(
      `${label} must have 1 to ${longest} characters, no control character and no white space at either end; not ${show(input)}.`,
    );
  }
  return text;
}

export function isPlainText(text: string, longest: number): boolean {
  const fits = text.length <= longest || [...text].length <= longest;
  return fits && text !== '' && text === text.trim() && !/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}]/u.test(text);
}

export function readTemplate(input: unknown): Template {
  const format = checkText('format', input, MAX_FORMAT);
  const refuse = (reason: string): Error => invalid(`The format ${show(format)} ${reason}`);
  let [width, grows] = [1, true];
  const tokens = (format.match(/\{[^{}]*\}|./gu) ?? []).map((piece): Token => {
    if (!/[{}]/.test(piece)) return { char: piece };
    const [, digits, plus] = /^\{n:(\d+)(\+?)\}$/.exec(piece) ?? [];
    if (digits) [width, grows] = [Number(digits), plus === '+'];
    const field = digits ? 'n' : FIELDS.find((field) => piece === `{${field}}`);
    if (!field) throw refuse(`holds ${show(piece)}. The fields are ${FIELD_LIST}.`);
    return { field };
  });
  const fields = tokens.flatMap(({ field }) => field ?? []);
  const count = (wanted: Field): number => fields.filter((field) => field === wanted).length;
  if (count('n') !== 1 || count('scope') > 1) throw refuse('must hold {n} once, and {scope} once at most.');
  if (width === 0 || width > MAX_WIDTH) throw refuse(`must give {n} a width from 1 to ${MAX_WIDTH}, or none.`);
  if (fields.slice(0, fields.indexOf('n')).some((field) => field.startsWith('check:')))
    throw refuse('has its check digit before {n}. It covers the digits before it, so put it after {n}.');
  const dateFields = [...new Set(fields)].filter((field): field is DateField => field in DATE_FIELDS).sort();
  return { tokens, width, grows, dateFields, has: (...wanted) => wanted.some(count) };
}
