import { DATE_FIELDS } from './date-fields.js';
import type { Template, Token } from './template.js';

const DIGIT = '\\d';
const ANY = '.';

/** One character of a text, or with `*` any number of them. */
interface Cell {
  /** As a regular expression. */
  char: string;
  count: '' | '?' | '*';
  /** The index of the token that prints it. */
  token: number;
}

function shapeOf({ field, char }: Token, { width, grows }: Template): Omit<Cell, 'token'>[] {
  const one = (char: string, count: Cell['count'] = ''): Omit<Cell, 'token'> => ({ char, count });
  if (field === undefined) return [one(char.replace(/[$()*+.?[\\\]^|]/, '\\$&'))];
  if (field === 'scope') return [one(ANY), one(ANY, '*')];
  if (field === 'n') return [...Array(width).fill(one(DIGIT)), ...(grows ? [one(DIGIT, '*')] : [])];
  const shape = field === 'check:luhn' ? 'd' : field === 'check:mod97' ? 'dd' : DATE_FIELDS[field].shape;
  return [...shape].map((char) => (char === '-' ? one(char) : one(DIGIT, char === 'o' ? '?' : '')));
}

function cellsOf(template: Template): Cell[] {
  return template.tokens.flatMap((token, index) => shapeOf(token, template).map((cell) => ({ ...cell, token: index })));
}

/** Each field is a group. */
export function patternOf(template: Template, flags = ''): RegExp {
  const source = template.tokens.map((token) => {
    const cells = shapeOf(token, template).map(({ char, count }) => char + count);
    return `(${token.field ? '' : '?:'}${cells.join('')})`;
  });
  return new RegExp(`^${source.join('')}$`, `u${flags}`);
}

function agree(x: string, y: string): boolean {
  const covers = (wide: string, narrow: string): boolean => wide === ANY || (wide === DIGIT && /^\d$/.test(narrow));
  return x === y || covers(x, y) || covers(y, x);
}

/**
 * Whether one text can have both shapes: walks them side by side, a character at a time. With `splitOtherwise` it
 * counts only if the two give some character to different tokens.
 */
export function canMeet(first: Template, second: Template, splitOtherwise: boolean): boolean {
  const [a, b] = [cellsOf(first), cellsOf(second)];
  const reached = new Set([`0 0 ${Number(!splitOtherwise)}`]);
  for (const state of reached) {
    const [i = 0, j = 0, counts = 0] = state.split(' ').map(Number);
    const [x, y] = [a[i], b[j]];
    if (x?.count) reached.add(`${i + 1} ${j} ${counts}`);
    if (y?.count) reached.add(`${i} ${j + 1} ${counts}`);
    if (!x || !y || !agree(x.char, y.char)) continue;
    const step = ({ count }: Cell): number => Number(count !== '*');
    reached.add(`${i + step(x)} ${j + step(y)} ${counts || Number(x.token !== y.token)}`);
  }
  return reached.has(`${a.length} ${b.length} 1`);
}
