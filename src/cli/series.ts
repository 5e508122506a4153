import type { Command } from 'commander';
import { invalid, show } from '../errors.js';
import type { Allocator, Series, SeriesOptions, SeriesState } from '../index.js';
import { MAX_FRAME_SIZE } from '../limits.js';
import { RESETS, SERIES_KEYS, UNIQUE_PER } from '../series/definition.js';
import { MAX_KEY, MAX_SERIES_TAKE, MAX_TEXT } from '../series/limits.js';
import { noSeries } from '../series/stored.js';
import { FIELD_LIST } from '../series/template.js';
import { allocatorOptions, withAllocator, withConnectionFlags } from './connection.js';
import { print, printJson, table } from './output.js';
import { integer, listOf, oneOf } from './parse.js';
import { auditAndReport } from './series-audit.js';
import { type ColumnFlags, continueFromAndReport, withColumnFlags } from './series-columns.js';

interface Flags extends ColumnFlags, Partial<Record<keyof SeriesOptions, unknown>> {
  change?: boolean;
  scope?: string;
  date?: string;
  key?: string;
  count: number;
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
  const given = (key: keyof SeriesOptions): unknown => {
    // As --no-max and its like give it.
    const isRemoved = flags[key] === false && key !== 'gapless';
    return isRemoved ? null : flags[key];
  };
  const options = Object.fromEntries(SERIES_KEYS.map((key) => [key, given(key)])) as unknown as SeriesOptions;
  if (!flags.change && flags.format === undefined) throw invalid("Give the format, as in --format 'INV-{n:6}'.");
  // A mistyped name must not make a second series.
  if (flags.change) await stateOf(ids, name).then(() => ids.series(name).redefine(options));
  const created = !flags.change && (await ids.createSeries(name, options));
  const state = await stateOf(ids, name);
  if (flags.json) printJson({ ...state, created });
  else print(seriesTable([state]));
};

const next: Work = async (ids, name, { scope, date, key, count, json }) => {
  if ((await stateOf(ids, name)).gapless && key === undefined) {
    throw invalid(
      `Series ${show(name)} is gapless, so a command that is repeated must get the same number. Give it a --key, such as the order's ID. "idframe series peek" shows the next one.`,
    );
  }
  const numbers = await ids.series(name).take(count, { scope, date, key });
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

const continueAfter: Work = async (ids, name, { json, ...flags }, [last = '']) => {
  const series = ids.series(name);
  const beside = { scope: flags.scope, date: flags.date };
  await series.continueAfter(last, beside);
  const { period, scope } = series.parse(last, beside);
  const counter = (await series.counters()).find((counter) => counter.period === period && counter.scope === scope);
  if (json) printJson(counter);
  else print(`The counter of ${show(last)} is at ${counter?.next}.`);
};

const remove: Work = async (ids, name, { json }) => {
  if (!(await ids.deleteSeries(name))) throw noSeries(name);
  if (json) printJson({ name, deleted: true });
  else print(`Series ${show(name)} is deleted.`);
};

function withPlace(command: Command): Command {
  return command
    .option('--scope <text>', 'the tenant, branch or the like, if the series has scopes')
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
      .option('--format <text>', `text with fields: ${FIELD_LIST}`)
      .option('--reset <period>', RESETS.join(', '), oneOf(RESETS))
      .option('--time-zone <name>', 'an IANA name, such as Europe/Berlin')
      .option('--year-starts <MM-DD>', 'the first day of the year (default: 01-01)')
      .option('--gapless', "count inside the application's transactions")
      .option('--no-gapless', 'with --change: stop doing so')
      .option('--start <n>', "each period's first number (default: 1)", integer(0, Number.MAX_SAFE_INTEGER))
      .option('--frame-size <n>', 'numbers that a process reserves at a time (default: 1)', integer(1, MAX_FRAME_SIZE))
      .option(
        '--unique-per <list>',
        'scope, period or both: what the text may leave out',
        (text, earlier: string[] = []) => [earlier || [], listOf(oneOf(UNIQUE_PER))(text)].flat(),
      )
      .option('--no-unique-per', 'with --change: nothing')
      .option('--max <n>', "each counter's last number", integer(0, Number.MAX_SAFE_INTEGER))
      .option('--no-max', 'with --change: remove it')
      .option('--max-length <n>', 'the longest text, in characters', integer(1, MAX_TEXT))
      .option('--no-max-length', 'with --change: remove it')
      .option('--change', 'change the options given, unless an earlier number could then come again'),
  );
  add('next', 'print the next numbers; a gapless series needs --key', next, (command) =>
    withPlace(command)
      .option('--key <text>', `names the request, in up to ${MAX_KEY} characters: the same key gets the same numbers`)
      .option('--count <n>', 'how many, up to 10,000', integer(1, MAX_SERIES_TAKE), 1),
  );
  add('peek', 'print the next number, and reserve nothing', peek, withPlace);
  add('show', 'show the definition, and the counter of each period and scope', async (ids, name, { json }) =>
    printCounters(await stateOf(ids, name), ids.series(name), json),
  );
  add('continue-after', 'carry on from another system; never lowers a counter', continueAfter, (command) =>
    command
      .argument('<number>', 'the whole text of the last number that it issued, such as INV-2026-711')
      .option('--scope <text>', 'its scope, where the text leaves that out')
      .option('--date <date>', 'its day, where the text leaves the period out'),
  );
  add(
    'continue-from',
    'raise every counter above the numbers in a column',
    (ids, name, flags) => continueFromAndReport(ids.series(name), flags),
    (command) => withColumnFlags(command).option('--dry-run', 'only show what would be raised'),
  );
  add(
    'audit',
    'find missing, repeated and unreadable numbers, and counters behind their column',
    (ids, name, flags) => auditAndReport(ids.series(name), flags),
    withColumnFlags,
  );
  add('delete', 'delete a series that has issued nothing', remove);
}
