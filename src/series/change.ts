import { invalid, show } from '../errors.js';
import type { Format } from './format.js';
import { keepsScopeApart, shapeOf } from './template.js';

/**
 * A change is safe if every text that both definitions can give comes from the same counter and number in both.
 * That holds whichever of them a process still uses, so a change needs no stop.
 */
export function checkChange(name: string, earlier: readonly Format[], wanted: Format): void {
  const rival = earlier.find((format) => !readsAlike(format, wanted) && canMeet(shapes(format), shapes(wanted)));
  if (!rival) return;
  const { format, reset } = rival.definition;
  throw invalid(
    `Series ${show(name)} has been ${show(format)} with reset ${reset}, and the new definition could give one of those numbers again. Start or end the new format with fixed text that sets it apart.`,
  );
}

function readsAlike(a: Format, b: Format): boolean {
  const counting = ({ definition: { reset, yearStarts }, template }: Format): string =>
    JSON.stringify([reset, yearStarts, template.tokens]);
  return counting(a) === counting(b) && (a.template.width === b.template.width || keepsScopeApart(a.template.tokens));
}

function shapes({ template: { tokens, width } }: Format): string[] {
  return tokens.flatMap((token) => shapeOf(token, width));
}

/** Whether one text can have both shapes: walks them side by side, a character at a time. */
function canMeet(a: string[], b: string[]): boolean {
  const repeats = (shape: string): boolean => shape === '.+' || shape === '\\d+';
  const isDigit = (shape: string): boolean => /^(\d|\\d\+?)$/.test(shape);
  const agree = (x: string, y: string): boolean =>
    x === y || x === '.+' || y === '.+' || (isDigit(x) && isDigit(y) && (x + y).includes('d'));
  const reached = new Set(['0 0']);
  for (const position of reached) {
    const [i = 0, j = 0] = position.split(' ').map(Number);
    const [x, y] = [a[i], b[j]];
    if (x === undefined || y === undefined || !agree(x, y)) continue;
    reached.add(`${i + 1} ${j + 1}`);
    if (repeats(x)) reached.add(`${i} ${j + 1}`);
    if (repeats(y)) reached.add(`${i + 1} ${j}`);
  }
  return reached.has(`${a.length} ${b.length}`);
}
