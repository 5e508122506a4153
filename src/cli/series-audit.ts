import { commandsOn, type WriteCommand } from '../doctor/command.js';
import { show } from '../errors.js';
import type { AuditReport, Series } from '../index.js';
import type { CounterAudit } from '../series/contract.js';
import { print, printJson, table } from './output.js';
import { type ColumnFlags, counted, listed, reading, textFindings } from './series-columns.js';

/** A text that leaves something out does not name its counter. */
function cureFor(name: string, text: string, flags: ColumnFlags, command: WriteCommand): string {
  if (flags.scopeFrom === undefined && flags.dateFrom === undefined)
    return `Run: ${command('series continue-after', [name, text])}`;
  return 'Run this command again with continue-from in place of audit';
}

function faultsOf(counter: CounterAudit, cure: (text: string) => string): string[] {
  const { period, scope, missing, repeated, keys, continueAfter, next, highest } = counter;
  const place = [period, scope && show(scope)].filter(Boolean).join(' ');
  const position = next === undefined ? 'has no row' : `is at ${next}`;
  return [
    ...listed('missing', missing, ({ first, last }) => (first === last ? `${first}` : `${first} to ${last}`)),
    ...(keys ? listed('held by a key', keys, ({ n, key }) => `${n} by ${show(key)}`) : []),
    ...listed('repeated', repeated, String),
    ...(continueAfter === undefined
      ? []
      : [`the counter ${position}, but ${highest} is in use. ${cure(continueAfter)}`]),
  ].map((fault) => (place ? `${place}: ${fault}` : fault));
}

function describe(report: AuditReport, flags: ColumnFlags): string {
  const { name, gapless, ok, rows, counters } = report;
  const lines = counters.map(({ period = '-', scope = '-', rows, highest = '-', next = '-', missing, repeated }) =>
    [period, scope, rows, highest, next, missing.count, repeated.count].map(String),
  );
  const cure = (text: string): string => cureFor(name, text, flags, commandsOn(flags));
  const faults = [...counters.flatMap((counter) => faultsOf(counter, cure)), ...textFindings(report)];
  const hasOldGaps = ok && counters.some(({ missing }) => missing.count > 0);
  const gaps = gapless
    ? hasOldGaps
      ? ' Numbers that were drawn before it was gapless may be missing.'
      : ''
    : ` It is not gapless, so missing numbers are no fault${ok ? '' : ', unless it was when they were drawn'}.`;
  return [
    table([['period', 'scope', 'rows', 'highest', 'next', 'missing', 'repeated'], ...lines]),
    ...(faults.length > 0 ? [faults.join('\n')] : []),
    `Series ${show(name)} ${ok ? 'is in order' : 'has faults'}, in ${counted(rows)} rows.${gaps}`,
  ].join('\n\n');
}

export async function auditAndReport(series: Series, flags: ColumnFlags): Promise<void> {
  const report = await reading(flags, (options) => series.audit(options));
  if (flags.json) printJson(report);
  else print(describe(report, flags));
  if (!report.ok) process.exitCode = 1;
}
