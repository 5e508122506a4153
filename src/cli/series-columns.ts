import { type Command, InvalidArgumentError } from 'commander';
import { IdframeError, show } from '../errors.js';
import type { AuditOptions, Series } from '../index.js';
import type { Cases, ColumnReport } from '../series/contract.js';
import type { ConnectionFlags } from './connection.js';
import { print, printJson, showStatus, table } from './output.js';
import { repeated } from './parse.js';

type Filter = [column: string, value: string | null];

export interface ColumnFlags
  extends ConnectionFlags,
    Pick<AuditOptions, 'from' | 'scopeFrom' | 'dateFrom' | 'ignoreUnreadable'> {
  where?: Filter[];
  whereNull?: string[];
  dryRun?: boolean;
  json?: boolean;
}

const SHOWN = 10;
const BAR = 30;

export const counted = (count: number): string => count.toLocaleString('en-US');

export function listed<T>(what: string, { count, examples }: Cases<T>, word: (example: T) => string): string[] {
  const more = examples.length > SHOWN ? ', …' : '';
  return count === 0 ? [] : [`${counted(count)} ${what}: ${examples.slice(0, SHOWN).map(word).join(', ')}${more}`];
}

function filter(text: string, earlier: Filter[] = []): Filter[] {
  const [, column, value = ''] = /^([^=]*[^=!<> ]) *=(.*)$/s.exec(text) ?? [];
  if (!column) throw new InvalidArgumentError('Give a column and its value, as in kind=invoice.');
  return [...earlier, [column, /^ *'(.*)' *$/s.exec(value)?.[1] ?? value.trim()]];
}

export function withColumnFlags(command: Command): Command {
  return command
    .requiredOption('--from <table.column>', 'a column that holds its numbers; repeat for several', repeated)
    .option('--scope-from <column>', 'the column that holds the scope, where the text leaves it out')
    .option('--date-from <column>', 'the column that holds the date, where the text leaves the period out')
    .option(
      '--where <column=value>',
      'only rows with this value; repeat for more columns, or for a choice of values',
      filter,
    )
    .option('--where-null <column>', 'only rows where this column is NULL', repeated)
    .option('--ignore-unreadable', "count another system's numbers, but take them as no fault");
}

/** With a progress bar on a terminal. */
export async function reading<T extends ColumnReport>(
  flags: ColumnFlags,
  work: (options: AuditOptions) => Promise<T>,
): Promise<T> {
  const { from, scopeFrom, dateFrom, ignoreUnreadable, where: filters = [], whereNull = [] } = flags;
  const where: Record<string, Filter[1][]> = Object.create(null);
  for (const [column, value] of [...filters, ...whereNull.map((column): Filter => [column, null])])
    where[column] = [...(where[column] ?? []), value];
  let total = 0;
  const onProgress = (rows: number): void => {
    const done = Math.round(BAR * Math.min(1, rows / (total || 1)));
    showStatus(`[${'#'.repeat(done).padEnd(BAR, '.')}] ${counted(rows)} of ${counted(total)} rows read`);
  };
  const onTotal = (rows: number): void => {
    total = rows;
    onProgress(0);
  };
  const progress = process.stderr.isTTY ? { onProgress, onTotal } : {};
  const options = { from, scopeFrom, dateFrom, ignoreUnreadable, where, ...progress };
  const report = await work(options).finally(() => showStatus(''));
  // After a typing error, "nothing to raise" and "in order" would both be false comfort.
  if (report.rows > 0 || Object.keys(where).length === 0) return report;
  throw new IdframeError(
    'NOT_FOUND',
    'No row with a number matches --where. Check the values. For a choice of them, repeat the flag: --where kind=a --where kind=b.',
  );
}

export function textFindings({ unreadable, inexact }: ColumnReport): string[] {
  return [...listed('unreadable', unreadable, show), ...listed('read despite letter case or space', inexact, show)];
}

export async function continueFromAndReport(series: Series, flags: ColumnFlags): Promise<void> {
  const { dryRun = false, json } = flags;
  const report = await reading(flags, (options) => series.continueFrom({ ...options, dryRun }));
  if (json) return printJson(report);
  const { raised, rows, unreadable } = report;
  const lines = raised.map(({ period = '-', scope = '-', from = '-', to }) => [period, scope, from, to].map(String));
  const verdict = `${dryRun ? 'Would raise' : 'Raised'} ${counted(raised.length)} counter(s), from ${counted(rows)} rows.`;
  const isBlocked = unreadable.count > 0 && !flags.ignoreUnreadable;
  const parts = [
    lines.length > 0 && table([['period', 'scope', 'from', 'to'], ...lines]),
    textFindings(report).join('\n'),
    isBlocked ? `${verdict} That needs --ignore-unreadable.` : verdict,
  ];
  print(parts.filter(Boolean).join('\n\n'));
}
