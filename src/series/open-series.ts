import { closed, hasCode, invalid, show } from '../errors.js';
import { Deadline } from '../scheduling/deadline.js';
import { checkKeys, optional } from '../validate.js';
import type { BaseContext, SeriesContext } from './context.js';
import type { DrawOptions, ParsedNumber, ParseOptions } from './contract.js';
import type { SeriesCounters } from './counters.js';
import { DefinitionCache } from './definition-cache.js';
import { checkLabel, type Format, readAny, type Slot } from './format.js';
import { Gapless } from './gapless/gapless.js';
import { noTransaction } from './gapless/transaction.js';
import { MAX_KEY, MAX_SCOPE } from './limits.js';

const PEEK_KEYS = ['tx', 'scope', 'date', 'signal'];
const DRAW_KEYS = [...PEEK_KEYS, 'key'];
const AT_ONCE = 200;

/** A draw's options, with its date fixed before any wait. */
export interface Call extends DrawOptions {
  date: Date | string;
  key: string | undefined;
  /** The last answer of `slotOf`. */
  checked?: { format: Format; slot: Slot };
}

/** What the calls of one handle share. */
export class OpenSeries<Context extends BaseContext = BaseContext> {
  readonly name: string;
  readonly context: Context;
  readonly definition: DefinitionCache;
  #calls = 0;

  constructor(name: string, wanted: Format | undefined, context: Context) {
    this.name = name;
    this.context = context;
    this.definition = new DefinitionCache(name, wanted, context);
  }

  get isInUse(): boolean {
    return this.#calls > 0;
  }

  async call<T>(verb: string, signal: AbortSignal | undefined, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    this.#calls++;
    try {
      return await Deadline.call(this.context.clock, () => `Could not ${verb} series ${show(this.name)}`, signal, work);
    } finally {
      this.#calls--;
    }
  }

  /** Refuses what it can before any database is asked. */
  checkCall(options: DrawOptions, isDraw: boolean): Call {
    if (this.context.clock.isClosed) throw closed();
    const prototype = Object.getPrototypeOf(Object(options));
    if (prototype && Object.getPrototypeOf(prototype) && !DRAW_KEYS.some((key) => Object.hasOwn(options, key)))
      throw invalid('A series takes an object of options. Pass a transaction as { tx }.');
    checkKeys(isDraw ? 'A draw on a series' : 'peek()', options, isDraw ? DRAW_KEYS : PEEK_KEYS);
    const call = {
      tx: options.tx ?? undefined,
      scope: options.scope,
      date: options.date ?? new Date(),
      signal: options.signal,
      key: optional(options.key, (key) => checkLabel('key', key, MAX_KEY)),
    };
    const { wanted, mayFollow, agreement } = this.definition;
    if (!wanted || (mayFollow && agreement === 'agreed')) return call;
    if (isDraw) this.slotOf(wanted, call);
    else wanted.slotOf(call.scope, call.date);
    return call;
  }

  /** Throws unless the definition allows this draw. */
  slotOf(format: Format, call: Call): Slot {
    const { scope, date, tx, key, checked } = call;
    if (checked?.format === format) return checked.slot;
    const slot = format.slotOf(scope, date);
    if (tx !== undefined) this.checkGapless(format);
    else if (format.definition.gapless && key === undefined) throw noTransaction('the call has no tx, and no key');
    call.checked = { format, slot };
    return slot;
  }

  checkGapless(format: Format): void {
    if (format.definition.gapless) return;
    throw invalid(
      `Series ${show(this.name)} is not gapless, so tx would have no effect. Leave it out, or add gapless: true.`,
    );
  }

  parse(text: string, options: ParseOptions): ParsedNumber {
    const { stored, wanted } = this.definition;
    const formats = stored?.formats ?? (wanted && [wanted]);
    if (!formats)
      throw invalid(`Series ${show(this.name)} was opened with no options, so await ready() before parse().`);
    const scope = optional(options.scope ?? undefined, (scope) => checkLabel('scope', scope, MAX_SCOPE));
    const beside = { scope, date: options.date ?? undefined };
    const trimmed = typeof text === 'string' ? text.trim().normalize('NFC') : '';
    const parsed = readAny(formats, trimmed, beside);
    if (parsed && (scope === undefined || scope === (parsed.scope ?? scope))) return parsed;
    const refuse = (why: string): Error => invalid(`${show(text)} is no number of series ${show(this.name)}${why}`);
    if (parsed) throw refuse(` in the scope ${show(scope)}. Leave the scope out.`);
    const alike = formats.find((format) => format.resembles(trimmed));
    const lacking = [
      alike?.hides.scope && scope === undefined && 'scope',
      alike?.hides.period && beside.date === undefined && 'date',
    ].filter(Boolean);
    if (lacking.length > 0) {
      throw invalid(
        `Series ${show(this.name)} issues ${show(text)} more than once. Say which is meant, with its ${lacking.join(' and ')}.`,
      );
    }
    if (alike?.template.has('check:luhn', 'check:mod97'))
      throw refuse(': its check digits or its date are wrong. Look for a typing error.');
    throw refuse(
      `, whose format is ${show(formats[0]?.definition.format)}. Give its whole text, with the padding and the date.`,
    );
  }
}

/** A series whose counters this allocator moves itself. */
export class OwnSeries extends OpenSeries<SeriesContext> {
  readonly #countersOf: (name: string) => SeriesCounters;
  #gapless: Gapless | undefined;

  constructor(
    name: string,
    wanted: Format | undefined,
    context: SeriesContext,
    countersOf: (name: string) => SeriesCounters,
  ) {
    super(name, wanted, context);
    this.#countersOf = countersOf;
  }

  get counters(): SeriesCounters {
    return this.#countersOf(this.name);
  }

  /** Undefined over `memoryStore()`. */
  get gapless(): Gapless | undefined {
    const { sql, tables, sequences } = this.context;
    this.#gapless ??= sql && tables && new Gapless(sql, tables, sequences.context.counters);
    return this.#gapless;
  }

  /** A call for each item, since each needs a time limit of its own. Those of one batch share round trips. */
  async callForEach<T>(
    verb: string,
    items: readonly T[],
    signal: AbortSignal | undefined,
    work: (deadline: Deadline, item: T) => Promise<unknown>,
  ): Promise<void> {
    for (let at = 0; at < items.length; at += AT_ONCE) {
      const calls = items
        .slice(at, at + AT_ONCE)
        .map((item) => this.call(verb, signal, (deadline) => work(deadline, item)));
      for (const outcome of await Promise.allSettled(calls)) if (outcome.status === 'rejected') throw outcome.reason;
    }
  }
}

/** Undefined if a definition refuses the call but may have been replaced. */
export function unlessOutdated<T>(isFresh: boolean, check: () => T): T | undefined {
  try {
    return check();
  } catch (error) {
    if (isFresh || !hasCode(error, 'INVALID_ARGUMENT')) throw error;
    return undefined;
  }
}
