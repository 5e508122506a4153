import { invalid, show, warn } from '../errors.js';
import type { Deadline } from '../scheduling/deadline.js';
import { checkBoolean } from '../validate.js';
import { checkColumnOptions, readColumns } from './audit/columns.js';
import type {
  ColumnReport,
  ContinueFromOptions,
  ContinueOptions,
  ContinueReport,
  Place,
  RaisedCounter,
} from './contract.js';
import { Format } from './format.js';
import { InTransaction } from './in-transaction.js';
import type { OwnSeries } from './open-series.js';
import { type Stored, startBelow } from './stored.js';
import { counterName, takeoverName } from './tables.js';

/** Reads and raises the rows of one series, in the caller's transaction or apart from it. */
interface Rows {
  read(name: string): Promise<number | undefined>;
  raise(name: string, before: number | undefined, to: number): Promise<void>;
}

function ownRows({ counters }: OwnSeries, deadline: Deadline, { format }: Stored): Rows {
  return {
    read: (name) => counters.read(deadline, name),
    raise: (name, _, to) => counters.advance(deadline, name, format.definition, to),
  };
}

/** What lies below a counter that has issued nothing itself is another system's, and the audit is told so. */
async function raise(rows: Rows, stored: Stored, place: Place, to: number): Promise<void> {
  const [counter, takeover] = [counterName(stored.name, place), takeoverName(stored.name, place)];
  const [before, begun] = [await rows.read(counter), await rows.read(takeover)];
  await rows.raise(counter, before, to);
  if (before === undefined || before === (begun ?? startBelow(stored, before))) await rows.raise(takeover, begun, to);
}

export async function continueAfter(series: OwnSeries, last: string, options: ContinueOptions): Promise<void> {
  const { name, definition: cache, context } = series;
  async function run(
    look: () => Promise<Stored>,
    store: () => Promise<Stored>,
    rowsOf: (stored: Stored) => Rows,
  ): Promise<void> {
    // Before the definition is stored, in case it is the format that is wrong.
    const { format } = await look();
    if (options.tx) series.checkGapless(format);
    const place = series.parse(last, options);
    const stored = await store();
    // Under {YY}{n}, a bare 711 is a number of the year 2071.
    if (Number.parseInt(place.period ?? '', 10) > Number.parseInt(format.calendar.dayOf(new Date()), 10) + 1) {
      const message = `${show(last)} is number ${place.n} of ${place.period} in series ${show(name)}. That lies years ahead, and today's counters stay as they are. To raise one of those, give the whole text of its last number, date included.`;
      warn(context.onError, message, name);
    }
    await raise(rowsOf(stored), stored, place, place.n + 1);
  }
  return (
    InTransaction.run(series, options, (inside) =>
      run(
        () => inside.look(),
        () => inside.refresh(),
        () => inside,
      ),
    ) ??
    series.call('continue', options.signal, (deadline) =>
      run(
        () => cache.look(deadline),
        () => cache.refresh(deadline),
        (stored) => ownRows(series, deadline, stored),
      ),
    )
  );
}

/** To pass over a text that is the series' own would let it come again, so that is offered last. */
function unreadable({ name, format }: Stored, { rows, unreadable: { count, examples } }: ColumnReport): Error {
  const refuse = (example: unknown, cure: string): Error =>
    invalid(
      `${count} of ${rows} rows, such as ${show(example)}, cannot be read as numbers of series ${show(name)}, so nothing was raised. ${cure}`,
    );
  const { definition, hides, template } = format;
  const wider = new Format({ ...definition, format: definition.format.replace(/(\{n:\d+)\}/, '$1+}') });
  const [ofShape, tooLong] = [format, wider].map((one) => examples.find((text) => one.resembles(text.trim())));
  const beside = [hides.scope && 'scopeFrom', hides.period && 'dateFrom'].filter(Boolean).join(' or ');
  if (ofShape && beside) {
    const cure = `It has the format, so look at its ${beside}: that may be NULL, or binary. Fill it in, or read a view that gives it as text.`;
    return refuse(ofShape, cure);
  }
  if (tooLong && !ofShape)
    return refuse(tooLong, `It has outgrown {n:${template.width}}. First change that to {n:${template.width}+}.`);
  return refuse(
    examples[0],
    "Check the format. If they are another system's, pass them over with ignoreUnreadable (--ignore-unreadable).",
  );
}

export async function continueFrom(series: OwnSeries, options: ContinueFromOptions): Promise<ContinueReport> {
  const columns = checkColumnOptions('continueFrom()', options, ['tx', 'dryRun']);
  const dryRun = checkBoolean('dryRun', options.dryRun ?? false);
  const { name, definition: cache } = series;
  const { signal } = options;

  async function run(inside?: InTransaction): Promise<ContinueReport> {
    const known = await (inside?.look() ?? series.call('read', signal, (deadline) => cache.look(deadline)));
    if (options.tx) series.checkGapless(known.format);
    const committed = (await series.counters.list(name, signal)).filter(({ isTakeover }) => !isTakeover);
    const highest = new Map<string, Place & { n: number }>();
    const { scopes: _, ...found } = await readColumns(series, known, columns, committed, inside?.tx, (number) => {
      const counter = counterName(name, number);
      if (number.n > (highest.get(counter)?.n ?? -1)) highest.set(counter, number);
    });
    if (found.unreadable.count > 0 && !dryRun && !columns.ignoreUnreadable) throw unreadable(known, found);
    const nexts = new Map(committed.map((counter) => [counterName(name, counter), counter.next]));
    const [raised, due]: [RaisedCounter[], RaisedCounter[]] = [[], []];
    for (const [counter, { period, scope, n }] of [...highest].sort(([a], [b]) => (a < b ? -1 : 1))) {
      const from = inside && known.revision > 0 ? await inside.read(counter) : nexts.get(counter);
      const place = { period, scope, from, to: n + 1 };
      // One that starts above its numbers gets its row too, or a lower start would issue them again.
      if (n >= (from ?? 0)) due.push(place);
      if (n >= (from ?? known.format.definition.start)) raised.push(place);
    }
    if (dryRun) return { dryRun, ...found, raised };
    const stored = await (inside?.refresh() ?? series.call('continue', signal, (deadline) => cache.refresh(deadline)));
    if (inside) for (const place of due) await raise(inside, stored, place, place.to);
    else {
      await series.callForEach('continue', due, signal, (deadline, place) =>
        raise(ownRows(series, deadline, stored), stored, place, place.to),
      );
    }
    return { dryRun, ...found, raised };
  }
  return InTransaction.run(series, options, run) ?? run();
}
