import { checkKeyColumns } from '../../allocator/options.js';
import { invalid } from '../../errors.js';
import { checkKeys } from '../../validate.js';
import type { AuditOptions, AuditReport, Cases, CounterAudit, Place } from '../contract.js';
import type { SeriesCounters } from '../counters.js';
import type { SeriesDatabase } from '../database.js';
import { readAny } from '../format.js';
import type { Stored } from '../stored.js';
import { counterName } from '../tables.js';
import { NumberSet, note } from './number-set.js';
import { scanColumn } from './scan.js';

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
}

/** Safe while others draw: only numbers drawn before it began can be missing, and counters are judged at its end. */
export async function audit(
  database: SeriesDatabase | undefined,
  { name, format, formats }: Stored,
  counters: SeriesCounters,
  options: AuditOptions,
): Promise<AuditReport> {
  checkKeys('audit()', options, ['from', 'onProgress', 'signal']);
  const sources = new Set(checkKeyColumns('The option from of audit()', options.from));
  const { onProgress = () => {}, signal } = options;
  if (typeof onProgress !== 'function') throw invalid('onProgress must be a function.');
  if (!database) throw invalid('This store cannot read tables. Give the URL of the database itself.');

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
  const unreadable: Cases<string> = { count: 0, examples: [] };
  let rows = 0;
  for (const source of sources) {
    await scanColumn(database, source, signal, (page) => {
      for (const [text] of page) {
        // A draft has no number yet.
        if (text === null || text === undefined) continue;
        rows++;
        const parsed = readAny(formats, text);
        if (parsed) count(tallyOf(parsed), parsed.n, text);
        else note(unreadable, text.slice(0, 300));
      }
      onProgress(rows);
    });
  }
  for (const row of await counters.list(name, signal)) if (!row.isTakeover) tallyOf(row).after = row.next;

  const { gapless } = format.definition;
  const start = Math.max(...formats.map(({ definition }) => definition.start));
  const judged = [...tallies].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, tally]) => judge(tally, start, gapless));
  const isSound = ({ behind, repeated, missing }: CounterAudit): boolean =>
    !behind && repeated.count === 0 && (!gapless || missing.count === 0);
  return { name, gapless, ok: unreadable.count === 0 && judged.every(isSound), rows, unreadable, counters: judged };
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

function judge(tally: Tally, start: number, gapless: boolean): CounterAudit {
  const { period, scope, rows, lowest, highest, before = 0, after } = tally;
  const behind = rows > 0 && highest >= (after ?? start);
  // Above the highest, a series with frames may still hold numbers in memory.
  const isExact = gapless && !tally.wasHeld;
  const last = behind || after === undefined ? highest : isExact ? before - 1 : Math.min(before - 1, highest);
  const repeated: Cases<number> = { count: 0, examples: [] };
  for (const n of tally.repeated ?? []) note(repeated, n);
  const missing = tally.seen.gaps(Math.min(lowest, tally.takeover ?? start), last);
  const found = {
    period,
    scope,
    rows,
    highest: rows > 0 ? highest : undefined,
    next: after,
    behind,
    missing,
    repeated,
  };
  return behind ? { ...found, continueAfter: tally.highestText } : found;
}
