import { listAll } from '../allocator/list-all.js';
import { messageOf, show } from '../errors.js';
import type { Allocator, Finding, SequenceState } from '../index.js';
import type { WriteCommand } from './command.js';

const check = 'witness marks';

function finding({ name, next: mark }: SequenceState, counter: bigint | undefined, command: WriteCommand): Finding[] {
  if (counter !== undefined && counter >= mark) return [];
  const isGone = counter === undefined;
  return [
    {
      level: 'danger',
      check,
      message: `${show(name)} ${isGone ? 'has no row' : `is at ${counter}`}, but its mark is ${mark}: the counter went back. A writer with no witness would repeat IDs.`,
      cure: `Processes with the witness repair it at their next reservation. To do it now: ${isGone ? command('create', [name], { start: mark }) : command('advance', [name], { to: mark })}`,
    },
  ];
}

/** The marks are read before the counters, so that a counter below its mark is no race. */
export async function markFindings(
  ids: Allocator,
  only: string | undefined,
  command: WriteCommand,
): Promise<Finding[]> {
  try {
    const all = await listAll({ list: (page) => ids.marks(page) });
    // The counters of series are in another table, and their marks are named apart.
    const marks = all.filter(({ name }) =>
      only === undefined ? !name.startsWith('series:') : name === only.normalize('NFC'),
    );
    if (marks.length === 0) return [];
    const counters = new Map((await listAll(ids)).map(({ name, next }) => [name, next]));
    const findings = marks.flatMap((mark) => finding(mark, counters.get(mark.name), command));
    const unmarked = only === undefined ? counters.size - marks.filter(({ name }) => counters.has(name)).length : 0;
    if (unmarked > 0) {
      const message = `${unmarked} sequence(s) have no mark, and are protected only from their next reservation on.`;
      findings.push({
        level: 'warning',
        check,
        message,
        cure: 'To protect one now, draw from it with "idframe next".',
      });
    }
    return findings.length > 0 ? findings : [{ level: 'ok', check, message: 'No counter is below its mark.' }];
  } catch (error) {
    return [{ level: 'unknown', check, message: messageOf(error) }];
  }
}
