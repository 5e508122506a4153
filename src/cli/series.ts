import type { Command } from 'commander';
import { invalid, show } from '../errors.js';
import type { Allocator, Series, SeriesOptions, SeriesState } from '../index.js';
import { MAX_FRAME_SIZE } from '../limits.js';
import { RESETS, SERIES_KEYS } from '../series/definition.js';
import { MAX_SERIES_TAKE } from '../series/limits.js';
import { noSeries } from '../series/stored.js';
import { allocatorOptions, type ConnectionFlags, withAllocator, withConnectionFlags } from './connection.js';
import { print, printJson, table } from './output.js';
import { integer, oneOf, repeated } from './parse.js';
import { auditAndReport } from './series-audit.js';

interface Flags extends ConnectionFlags, Partial<SeriesOptions> {
  change?: boolean;
  scope?: string;
  date?: string;
  count: number;
  from: string[];
  json?: boolean;
}

type Work = (ids: Allocator, name: string, flags: Flags, rest: string[]) => Promise<void>;

export function seriesTable(states: SeriesState[]): string {
  const rows = states.map(({ name, format, reset, timeZone = '-', gapless }) => [
    name,
    format,
    reset,
    timeZone,
    gapless ? 'yes' : 'no',
  ]);
  return table([['series', 'format', 'reset', 'time zone', 'gapless'], ...rows]);
}

async function stateOf(ids: Allocator, name: string): Promise<SeriesState> {
  return (await ids.describeSeries(name)) ?? Promise.reject(noSeries(name));
}

const define: Work = async (ids, name, flags) => {
  const options = Object.fromEntries(SERIES_KEYS.map((key) => [key, flags[key]])) as unknown as SeriesOptions;
  if (!flags.change && flags.format === undefined) throw invalid("Give the format, as in --format 'INV-{n:6}'.");
  // A mistyped name must not make a second series.
  if (flags.change) await stateOf(ids, name).then(() => ids.series(name).redefine(options));
  const created = !flags.change && (await ids.createSeries(name, options));
  const state = await stateOf(ids, name);
  if (flags.json) printJson({ ...state, created });
  else print(seriesTable([state]));
};

const next: Work = async (ids, name, { scope, date, count, json }) => {
  if ((await stateOf(ids, name)).gapless) {
    throw invalid(
      `Series ${show(name)} is gapless: its numbers are drawn in the transaction that stores them, with the library. "idframe series peek" shows the next one.`,
    );
  }
  const numbers = await ids.series(name).take(count, { scope, date });
  if (json) printJson({ numbers });
  else print(numbers.join('\n'));
};

const peek: Work = async (ids, name, { scope, date, json }) => {
  const number = await ids.series(name).peek({ scope, date });
  if (json) printJson({ number });
  else print(number);
};

async function printCounters(state: SeriesState, series: Series, json: boolean | undefined): Promise<void> {
  const counters = await series.counters();
  if (json) return printJson({ ...state, counters });
  const rows = counters.map(({ period = '-', scope = '-', next }) => [period, scope, String(next)]);
  print(`${seriesTable([state])}\n\n${table([['period', 'scope', 'next'], ...rows])}`);
}

const continueAfter: Work = async (ids, name, { json }, [last = '']) => {
  const series = ids.series(name);
  await series.continueAfter(last);
  const { period, scope } = series.parse(last);
  const counter = (await series.counters()).find((counter) => counter.period === period && counter.scope === scope);
  if (json) printJson(counter);
  else print(`The counter of ${show(last)} is at ${counter?.next}.`);
};

function withPlace(command: Command): Command {
  return command
    .option('--scope <text>', 'the tenant, branch or the like, if the format has {scope}')
    .option('--date <date>', "the document's day, as 2026-06-01, or a time with its offset (default: now)");
}

export function addSeries(program: Command): void {
  const group = program.command('series').description('invoice, order and ticket numbers: define, draw and audit them');
  function add(name: string, description: string, work: Work, extend = (command: Command): Command => command): void {
    const command = extend(group.command(name).description(description).argument('<name>', 'the series'));
    withConnectionFlags(command.option('--json', 'print JSON')).action(() => {
      const [series = '', ...rest] = command.args;
      const flags = command.opts<Flags>();
      return withAllocator(allocatorOptions(flags), (ids) => work(ids, series, flags, rest));
    });
  }

  add('define', 'store a definition; safe to repeat', define, (command) =>
    command
      .option('--format <text>', 'with {n} or {n:WIDTH}, and any of {YYYY}, {YY}, {MM}, {DD}, {FY} and {scope}')
      .option('--reset <period>', RESETS.join(', '), oneOf(RESETS))
      .option('--time-zone <name>', 'an IANA name, such as Europe/Berlin')
      .option('--year-starts <MM-DD>', 'the first day of the year (default: 01-01)')
      .option('--gapless', "count inside the application's transactions")
      .option('--no-gapless', 'with --change: stop doing so')
      .option('--start <n>', "each period's first number (default: 1)", integer(0, Number.MAX_SAFE_INTEGER))
      .option('--frame-size <n>', 'numbers that a process reserves at a time (default: 1)', integer(1, MAX_FRAME_SIZE))
      .option('--change', 'change the options given, unless an earlier number could then come again'),
  );
  add('next', 'print the next numbers of a series that is not gapless', next, (command) =>
    withPlace(command).option('--count <n>', 'how many, up to 10,000', integer(1, MAX_SERIES_TAKE), 1),
  );
  add('peek', 'print the next number, and reserve nothing', peek, withPlace);
  add('show', 'show the definition, and the counter of each period and scope', async (ids, name, { json }) =>
    printCounters(await stateOf(ids, name), ids.series(name), json),
  );
  add('continue-after', 'carry on from another system; never lowers a counter', continueAfter, (command) =>
    command.argument('<number>', 'the whole text of the last number that it issued, such as INV-2026-711'),
  );
  add(
    'audit',
    'find missing, repeated and unreadable numbers, and counters behind their column',
    (ids, name, flags) => auditAndReport(ids.series(name), flags),
    (command) =>
      command.requiredOption('--from <table.column>', 'a column that holds its numbers; repeat for several', repeated),
  );
}
