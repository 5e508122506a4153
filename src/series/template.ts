import { invalid, show } from '../errors.js';
import { MAX_FORMAT, MAX_WIDTH } from './limits.js';

export const DATE_FIELDS = ['YYYY', 'YY', 'MM', 'DD', 'FY'] as const;
export type Field = (typeof DATE_FIELDS)[number] | 'scope' | 'n';

/** A field, or one character of fixed text. */
export type Token = { field: Field; char?: undefined } | { field?: undefined; char: string };

export interface Template {
  tokens: Token[];
  /** Undefined for `{n}` alone. */
  width: number | undefined;
  has(...fields: Field[]): boolean;
}

/** Names, formats and scopes. Two spellings of one letter count as one, and MySQL would ignore a trailing space. */
export function checkText(label: string, input: unknown, longest: number): string {
  if (typeof input !== 'string') throw invalid(`${label} must be a string, not ${show(input)}.`);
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
  let width: number | undefined;
  const tokens = (format.match(/\{[^{}]*\}|./gu) ?? []).map((piece): Token => {
    if (!/[{}]/.test(piece)) return { char: piece };
    const [, field, digits] = /^\{(YYYY|YY|MM|DD|FY|scope|n)(?:(?<=n):(\d+))?\}$/.exec(piece) ?? [];
    if (!field) {
      throw refuse(`holds ${show(piece)}. The fields are {n}, {n:WIDTH}, {YYYY}, {YY}, {MM}, {DD}, {FY} and {scope}.`);
    }
    if (digits) width = Number(digits);
    return { field: field as Field };
  });
  const count = (field: Field): number => tokens.filter((token) => token.field === field).length;
  if (count('n') !== 1 || count('scope') > 1) throw refuse('must hold {n} once, and {scope} once at most.');
  if (width === 0 || (width ?? 0) > MAX_WIDTH) throw refuse(`must give {n} a width from 1 to ${MAX_WIDTH}, or none.`);
  if (width === undefined && !keepsScopeApart(tokens)) {
    throw refuse(
      'lets {scope} run into {n}: scope "A1" with number 1 would read as scope "A" with number 11. Put a character other than a digit between them, or give {n} a width.',
    );
  }
  return { tokens, width, has: (...fields) => fields.some(count) };
}

/** Whether the end of the scope can be found whatever the number's length. All other fields have one length. */
export function keepsScopeApart(tokens: Token[]): boolean {
  const [scope = -1, n = -1] = ['scope', 'n'].map((name) => tokens.findIndex(({ field }) => field === name));
  const between = tokens.slice(Math.min(scope, n), Math.max(scope, n));
  return scope < 0 || between.some(({ field, char = '0' }) => field === 'FY' || /\D/.test(char));
}

/** What a token can print, as one regular expression for each character; a `+` stands for one or more. */
export function shapeOf({ field, char }: Token, width: number | undefined): string[] {
  const digits = (count: number): string[] => Array(count).fill('\\d');
  if (field === undefined) return [char.replace(/[$()*+.?[\\\]^|]/, '\\$&')];
  if (field === 'scope') return ['.+'];
  if (field === 'n') return width ? digits(width) : ['\\d+'];
  return field === 'FY' ? [...digits(4), '-', ...digits(2)] : digits(field.length);
}
