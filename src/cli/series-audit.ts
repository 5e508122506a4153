import { commandsOn, type WriteCommand } from '../doctor/command.js';
import { show } from '../errors.js';
import type { AuditReport, Series } from '../index.js';
import type { Cases, CounterAudit } from '../series/contract.js';
import type { ConnectionFlags } from './connection.js';
import { print, printJson, table } from './output.js';

const SHOWN = 10;

const counted = (count: number): string => count.toLocaleString('en-US');

/** One line on a terminal, and nothing in a pipe or a log. */
export function showStatus(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

function listed<T>(what: string, { count, examples }: Cases<T>, word: (example: T) => string): string[] {
  const more = examples.length > SHOWN ? ', …' : '';
  return count === 0 ? [] : [`${counted(count)} ${what}: ${examples.slice(0, SHOWN).map(word).join(', ')}${more}`];
}

function faultsOf(name: string, counter: CounterAudit, command: WriteCommand): string[] {
  const { period, scope, missing, repeated, continueAfter, next, highest } = counter;
  const place = [period, scope && show(scope)].filter(Boolean).join(' ');
  const position = next === undefined ? 'has no row' : `is at ${next}`;
  return [
    ...listed('missing', missing, ({ first, last }) => (first === last ? `${first}` : `${first} to ${last}`)),
    ...listed('repeated', repeated, String),
    ...(continueAfter === undefined
      ? []
      : [
          `the counter ${position}, but ${highest} is in use. Run: ${command('series continue-after', [name, continueAfter])}`,
        ]),
  ].map((fault) => (place ? `${place}: ${fault}` : fault));
}

function describe({ name, gapless, ok, rows, unreadable, counters }: AuditReport, command: WriteCommand): string {
  const lines = counters.map(({ period = '-', scope = '-', rows, highest = '-', next = '-', missing, repeated }) =>
    [period, scope, rows, highest, next, missing.count, repeated.count].map(String),
  );
  const faults = [
    ...counters.flatMap((counter) => faultsOf(name, counter, command)),
    ...listed('unreadable', unreadable, show),
  ];
  const gaps = gapless ? '' : ' It is not gapless, so missing numbers are no fault.';
  return [
    table([['period', 'scope', 'rows', 'highest', 'next', 'missing', 'repeated'], ...lines]),
    ...(faults.length > 0 ? [faults.join('\n')] : []),
    `Series ${show(name)} ${ok ? 'is in order' : 'has faults'}, in ${counted(rows)} rows.${gaps}`,
  ].join('\n\n');
}

export async function auditAndReport(
  series: Series,
  flags: ConnectionFlags & { from: string[]; json?: boolean },
): Promise<void> {
  const { from, json } = flags;
  const onProgress = (rows: number): void => showStatus(`${counted(rows)} rows read`);
  const report = await series.audit({ from, onProgress }).finally(() => showStatus(''));
  if (json) printJson(report);
  else print(describe(report, commandsOn(flags)));
  if (!report.ok) process.exitCode = 1;
}
