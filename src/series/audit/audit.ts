import type { AuditOptions, AuditReport, Cases, Place } from '../contract.js';
import type { Boundary } from '../counters.js';
import type { OwnSeries } from '../open-series.js';
import { type Stored, startBelow } from '../stored.js';
import { counterName } from '../tables.js';
import { checkColumnOptions, readColumns } from './columns.js';
import { type Incomplete, nameKeys } from './keys.js';
import { NumberSet, note } from './number-set.js';

/** What is known of one period and scope. */
interface Tally extends Place {
  rows: number;
  lowest: number;
  highest: number;
  highestText?: string;
  seen: NumberSet;
  repeated?: NumberSet;
  /** The counter before the column was read, and after. */
  before?: number;
  after?: number;
  /** `before` counts numbers that were not committed yet. */
  wasHeld?: boolean;
  /** The first number that was not another system's. */
  takeover?: number;
  boundaries?: Boundary[];
}

/** Safe while others draw: only numbers drawn before it began can be missing, and counters are judged at its end. */
export async function audit(series: OwnSeries, options: AuditOptions): Promise<AuditReport> {
  const columns = checkColumnOptions('audit()', options);
  const { name, counters } = series;
  const { signal } = columns;
  const stored = await series.call('read', signal, (deadline) => series.definition.look(deadline));

  const tallies = new Map<string, Tally>();
  function tallyOf({ period, scope }: Place): Tally {
    const key = counterName('', { period, scope });
    let tally = tallies.get(key);
    if (!tally) {
      tally = { period, scope, rows: 0, lowest: Number.POSITIVE_INFINITY, highest: -1, seen: new NumberSet() };
      tallies.set(key, tally);
    }
    return tally;
  }

  for (const row of await counters.list(name, signal))
    Object.assign(tallyOf(row), row.isTakeover ? { takeover: row.next } : { before: row.next, wasHeld: row.isHeld });
  for (const boundary of await counters.boundaries(name, signal)) {
    const tally = tallyOf(boundary);
    tally.boundaries = [...(tally.boundaries ?? []), boundary];
  }
  const { scopes, ...found } = await readColumns(
    series,
    stored,
    columns,
    [...tallies.values()],
    undefined,
    (number, text) => count(tallyOf(number), number.n, text),
  );
  for (const row of await counters.list(name, signal)) if (!row.isTakeover) tallyOf(row).after = row.next;

  // The counters of scopes that `where` leaves out would have all their numbers missing.
  for (const { scope, rows } of tallies.values()) if (rows > 0) scopes?.add(scope);
  const judged = [...tallies]
    .filter(([, { scope }]) => scopes?.has(scope) ?? true)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, tally]) => judge(tally, stored));
  await nameKeys(
    series,
    judged.filter(({ counter }) => counter.missing.count > 0),
    signal,
  );
  const ok = (columns.ignoreUnreadable || found.unreadable.count === 0) && judged.every(({ isSound }) => isSound);
  return {
    name,
    gapless: stored.format.definition.gapless,
    ok,
    ...found,
    counters: judged.map(({ counter }) => counter),
  };
}

function count(tally: Tally, n: number, text: string): void {
  tally.rows++;
  if (n > tally.highest) tally.highestText = text;
  tally.lowest = Math.min(tally.lowest, n);
  tally.highest = Math.max(tally.highest, n);
  if (tally.seen.add(n)) return;
  tally.repeated ??= new NumberSet();
  tally.repeated.add(n);
}

function judge(tally: Tally, stored: Stored): Incomplete & { isSound: boolean } {
  const { period, scope, rows, lowest, highest, before = 0, after, seen } = tally;
  const { gapless, start } = stored.format.definition;
  const behind = rows > 0 && highest >= (after ?? start);
  const first = Math.min(lowest, tally.takeover ?? startBelow(stored, Math.min(lowest, before)));
  const drawn = behind || after === undefined ? highest : before - 1;
  // Each stretch of numbers is judged as the series was when they were drawn.
  const stretches = [
    ...(tally.boundaries ?? []).sort((a, b) => a.next - b.next),
    { next: drawn + 1, wasGapless: gapless },
  ];
  let [from, last, isWhole] = [first, Math.min(drawn, highest), true];
  for (const { next, wasGapless } of stretches) {
    // Above the highest, a series with frames may still hold numbers in memory.
    const to = Math.min(next - 1, drawn, wasGapless && !tally.wasHeld ? drawn : highest);
    if (wasGapless && to >= from) [last, isWhole] = [Math.max(last, to), isWhole && seen.gaps(from, to).count === 0];
    from = Math.max(from, next);
  }
  const repeated: Cases<number> = { count: 0, examples: [] };
  for (const n of tally.repeated ?? []) note(repeated, n);
  const missing = seen.gaps(first, last);
  const counter = {
    period,
    scope,
    rows,
    highest: rows > 0 ? highest : undefined,
    next: after,
    behind,
    missing,
    repeated,
  };
  return {
    counter: behind ? { ...counter, continueAfter: tally.highestText } : counter,
    isSound: !behind && repeated.count === 0 && isWhole,
    isMissing: (n) => n >= first && n <= last && !seen.has(n),
  };
}
