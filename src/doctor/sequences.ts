import { headroomOf } from '../allocator/definition.js';
import type { RealKeys } from '../allocator/placeholders.js';
import { invalid, show } from '../errors.js';
import type { Finding, KeyColumn, SequenceState } from '../index.js';
import { LAST_BIGINT_ID, LAST_NUMBER_ID, lesser } from '../limits.js';
import type { WriteCommand } from './command.js';

const WARN_BELOW_PERCENT = 20n;
const DANGER_BELOW_PERCENT = 1n;

function levelOf(left: bigint, whole: bigint): Finding['level'] {
  if (left <= 0n || left * 100n < whole * DANGER_BELOW_PERCENT) return 'danger';
  return left * 100n < whole * WARN_BELOW_PERCENT ? 'warning' : 'ok';
}

export function headroomFinding(state: SequenceState, command: WriteCommand): Finding {
  const left = headroomOf(state);
  const last = lesser(LAST_BIGINT_ID, state.max);
  const level = levelOf(left, last);
  const message = `${show(state.name)} is at ${state.next}, with ${left.toLocaleString('en-US')} IDs left.`;
  const check = 'headroom';
  if (level !== 'ok')
    return {
      level,
      check,
      message,
      cure: `Widen the key columns if need be, then raise the row's max_value: ${command('alter', [state.name], { max: 'N' })}`,
    };
  if (last > LAST_NUMBER_ID && levelOf(LAST_NUMBER_ID - state.next, LAST_NUMBER_ID) !== 'ok') {
    return { level: 'warning', check, message, cure: "That is near or past 2^53-1: open it with type: 'bigint'." };
  }
  return { level, check, message };
}

/** The sequence that was named; else the only one; else the one called like the table. */
export function sequenceFor(states: SequenceState[], name: string | undefined, column: string): SequenceState | string {
  if (name !== undefined) return states.find((state) => state.name === name.normalize('NFC')) ?? name;
  const table =
    column
      .split('.')
      .at(-2)
      ?.replace(/["`[\]]/g, '') ?? column;
  const match =
    states.length === 1 ? states[0] : states.find((state) => state.name.toLowerCase() === table.toLowerCase());
  if (match || states.length === 0) return match ?? table;
  throw invalid(`Which sequence feeds ${show(column)}? Write --from NAME=${column}.`);
}

/** A column that the user named, and the sequence that feeds it. */
export interface KeyCheck {
  column: string;
  name: string;
  hasLayout: boolean;
  /** Undefined if the sequence has no row here. */
  state: SequenceState | undefined;
  /** Counts only the keys up to the sequence's max. */
  key: RealKeys;
}

/** `elsewhere` is another schema's table of counters, with a row that can feed the column. */
export function keyColumnFindings(check: KeyCheck, elsewhere: string | undefined, command: WriteCommand): Finding[] {
  const { column, name, key } = check;
  const state: SequenceState = check.state ?? { name, next: 1n };
  const position = check.state
    ? `${show(name)} is at ${state.next}`
    : `Sequence ${show(name)} does not exist, and would start at 1`;
  const but = key.placeholder === undefined ? '' : `, apart from the placeholder ${key.placeholder}`;
  const held = `the largest key in ${column}${state.max === undefined ? '' : ' up to its max'} is ${key.largest ?? 'none'}${but}`;
  const doubt = check.hasLayout
    ? ' Check the layout first: a wrong one looks the same, and a raised counter hides it.'
    : '';
  const order: Finding =
    key.largest !== undefined && key.largest >= state.next
      ? {
          level: 'danger',
          check: 'keys',
          message: `The counter is behind its data: ${position}, but ${held}.${doubt}`,
          cure: elsewhere
            ? `If it draws on ${elsewhere}, give doctor that as --table. Only if it does not, run: ${command('sync', [name], { from: column })}`
            : cureFor(state, column, key.largest, command),
        }
      : { level: 'ok', check: 'keys', message: `${position}, and ${held}.` };
  return [order, ...widthFindings(state, column, key), ...secondCounterFindings(column, key)];
}

function cureFor({ name, max }: SequenceState, column: string, largest: bigint, command: WriteCommand): string {
  if (max === undefined) return `Run: ${command('sync', [name], { from: column })}`;
  // `sync` counts the keys above the max too, and refuses them.
  const advance = command('advance', [name], { to: largest + 1n });
  return largest < max
    ? `Run: ${advance}`
    : `Its range is used up. Raise its max with "idframe alter", and then run: ${advance}`;
}

/** No danger by itself: while a table moves to idframe, both counters run, far apart. */
function secondCounterFindings(column: string, { secondCounter }: KeyColumn): Finding[] {
  if (!secondCounter) return [];
  const message = `${column} has a second counter: ${secondCounter.kind}. An insert that brings no key takes one from there, which idframe may issue too.`;
  return [{ level: 'warning', check: 'keys', message, cure: secondCounter.cure }];
}

function widthFindings({ name, next, max }: SequenceState, column: string, { type, capacity }: KeyColumn): Finding[] {
  if (lesser(LAST_BIGINT_ID, max) <= capacity) return [];
  // With no max, a narrow column is usual, and a danger only once it is nearly full.
  const isDanger = max !== undefined || levelOf(capacity - next, capacity) === 'danger';
  return [
    {
      level: isDanger ? 'danger' : 'warning',
      check: 'keys',
      message: `${column} (${type}) is too narrow: it ends at ${capacity}, but ${show(name)} is at ${next} and may go on to ${lesser(LAST_BIGINT_ID, max)}.`,
      cure: `Widen it to BIGINT, or set the sequence's max to ${capacity}.`,
    },
  ];
}
