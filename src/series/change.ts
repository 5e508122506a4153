import { invalid, show } from '../errors.js';
import type { Format } from './format.js';
import { canMeet } from './shapes.js';

/**
 * A change is safe if every text that both definitions can give comes from the same counter and number in both.
 * That holds whichever of them a process still uses, so a change needs no stop.
 */
export function checkChange(name: string, earlier: readonly Format[], wanted: Format): void {
  const rival = rivalOf(earlier, wanted);
  if (!rival) return;
  const { format, reset } = rival.definition;
  throw invalid(
    `Series ${show(name)} has been ${show(format)} with reset ${reset}, and the new definition could give one of those numbers again. Start or end the new format with fixed text that sets it apart.`,
  );
}

export function rivalOf(earlier: readonly Format[], wanted: Format): Format | undefined {
  return earlier.find((format) => canMeet(format.template, wanted.template, counting(format) === counting(wanted)));
}

/** All that leads from a text's fields to its counter. The zone does, where the period is told by a date beside it. */
function counting({ definition: { reset, yearStarts }, template, hides, calendar }: Format): string {
  return JSON.stringify([reset, yearStarts, template.tokens, hides, hides.period && calendar.zone]);
}
