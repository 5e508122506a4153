import { setTimeout as sleep } from 'node:timers/promises';
import type { CallOptions } from '../allocator/sequence.js';
import { closed, IdframeError, invalid, show, warn } from '../errors.js';
import { Deadline } from '../scheduling/deadline.js';
import { checkSignal } from '../scheduling/signals.js';
import { checkInteger, checkKeys } from '../validate.js';
import { audit } from './audit/audit.js';
import type { SeriesContext } from './context.js';
import type {
  AuditOptions,
  AuditReport,
  DrawOptions,
  ParsedNumber,
  Series,
  SeriesCounter,
  SeriesOptions,
} from './contract.js';
import type { SeriesCounters } from './counters.js';
import { SERIES_KEYS } from './definition.js';
import { DefinitionCache } from './definition-cache.js';
import { type Format, readAny } from './format.js';
import { Gapless } from './gapless/gapless.js';
import { sqliteDefinitions } from './gapless/sqlite-definitions.js';
import { noTransaction, type Transaction } from './gapless/transaction.js';
import { GAPLESS_TRUST_MS, MAX_SERIES_TAKE, TRUST_MS } from './limits.js';
import type { Stored } from './stored.js';
import { counterName, takeoverName } from './tables.js';

const DRAW_KEYS = ['tx', 'scope', 'date', 'signal'];
const MOST_ROUNDS = 20;

export class SeriesHandle implements Series {
  readonly name: string;
  readonly #context: SeriesContext;
  readonly #definition: DefinitionCache;
  readonly #countersOf: (name: string) => SeriesCounters;
  #madeGapless: Gapless | undefined;
  #calls = 0;

  constructor(
    name: string,
    wanted: Format | undefined,
    context: SeriesContext,
    countersOf: (name: string) => SeriesCounters,
  ) {
    this.name = name;
    this.#context = context;
    this.#definition = new DefinitionCache(name, wanted, context);
    this.#countersOf = countersOf;
  }

  /** The options that this handle insists on, if any. */
  get wanted(): Format | undefined {
    return this.#definition.wanted;
  }

  get isInUse(): boolean {
    return this.#calls > 0;
  }

  ready(options?: CallOptions): Promise<void> {
    return this.#call('prepare', options?.signal, async (deadline) => {
      const { gapless } = (await this.#definition.refresh(deadline)).format.definition;
      if (gapless) return this.#gapless?.check(deadline);
      const { counters, marks } = this.#context.sequences.context;
      await counters.check(deadline);
      await marks?.check(deadline);
    });
  }

  async next(options: DrawOptions = {}): Promise<string> {
    return (await this.take(1, options))[0] as string;
  }

  async take(count: number, options: DrawOptions = {}): Promise<string[]> {
    checkInteger('The count for take()', count, 0, MAX_SERIES_TAKE);
    const call = this.#checkCall(options);
    const gapless = call.tx === undefined ? undefined : this.#gapless;
    if (!gapless) return this.#call('draw on', call.signal, (deadline) => this.#drawFromFrames(deadline, count, call));
    return gapless.within(call.tx, (transaction) => this.#drawWithin(gapless, transaction, count, call));
  }

  async peek(options: DrawOptions = {}): Promise<string> {
    const { tx, scope, date, signal } = this.#checkCall(options, false);
    const { format, slot, gapless, own } = await this.#call('peek at', signal, async (deadline) => {
      const { format } = await this.#definition.look(deadline);
      const slot = format.slotOf(scope, date);
      const gapless = tx !== undefined && format.definition.gapless ? this.#gapless : undefined;
      await gapless?.pin(deadline);
      const own = gapless
        ? undefined
        : await this.#counters.peek(deadline, counterName(this.name, slot), format.definition);
      return { format, slot, gapless, own };
    });
    const inTransaction = await gapless?.within(tx, (transaction) =>
      gapless.read(transaction, counterName(this.name, slot)),
    );
    const next = own ?? inTransaction ?? format.definition.start;
    if (next > format.last) throw format.exhausted(this.name, slot);
    return format.write(slot, next);
  }

  continueAfter(last: string, options?: CallOptions): Promise<void> {
    return this.#call('continue', options?.signal, async (deadline) => {
      // Before the definition is stored, in case it is the format that is wrong.
      await this.#definition.look(deadline);
      const place = this.parse(last);
      const { definition, calendar } = (await this.#definition.refresh(deadline)).format;
      // Under {YY}{n}, a bare 711 is a number of the year 2071.
      if (Number.parseInt(place.period ?? '', 10) > Number.parseInt(calendar.dayOf(new Date()), 10) + 1) {
        const message = `${show(last)} is number ${place.n} of ${place.period} in series ${show(this.name)}, so the counters of this year stay as they are. If that is not meant, give the whole text, with its date.`;
        warn(this.#context.onError, message, this.name);
      }
      const [counter, takeover] = [counterName(this.name, place), takeoverName(this.name, place)];
      const before = await this.#counters.read(deadline, counter);
      const isUnused =
        before === undefined || before === ((await this.#counters.read(deadline, takeover)) ?? definition.start);
      await this.#counters.advance(deadline, counter, definition, place.n + 1);
      if (isUnused) await this.#counters.advance(deadline, takeover, definition, place.n + 1);
    });
  }

  parse(text: string): ParsedNumber {
    const { stored, wanted } = this.#definition;
    const formats = stored?.formats ?? (wanted && [wanted]);
    if (!formats)
      throw invalid(`Series ${show(this.name)} was opened with no options, so await ready() before parse().`);
    const parsed = typeof text === 'string' ? readAny(formats, text.trim().normalize('NFC')) : undefined;
    if (parsed) return parsed;
    throw invalid(
      `${show(text)} is no number of series ${show(this.name)}, whose format is ${show(formats[0]?.definition.format)}. Give its whole text, with the padding and the date.`,
    );
  }

  async audit(options: AuditOptions): Promise<AuditReport> {
    const stored = await this.#call('read', options?.signal, (deadline) => this.#definition.look(deadline));
    return audit(this.#context.sql, stored, this.#counters, options);
  }

  async redefine(changes: Partial<SeriesOptions> = {}, options?: CallOptions): Promise<void> {
    checkKeys('redefine()', changes, SERIES_KEYS);
    await this.#call('redefine', options?.signal, (deadline) => this.#definition.change(deadline, changes));
    // So that no gapless draw which begins after this call goes by the old definition.
    if (this.#context.sql) await sleep(GAPLESS_TRUST_MS + 2);
  }

  async counters(options?: CallOptions): Promise<SeriesCounter[]> {
    const rows = await this.#counters.list(this.name, options?.signal);
    return rows.flatMap(({ isTakeover, isHeld: _, ...counter }) => (isTakeover ? [] : [counter]));
  }

  get #counters(): SeriesCounters {
    return this.#countersOf(this.name);
  }

  get #gapless(): Gapless | undefined {
    const { sql, sequences } = this.#context;
    this.#madeGapless ??= sql && new Gapless(sql, sequences.context.counters);
    return this.#madeGapless;
  }

  async #call<T>(verb: string, signal: AbortSignal | undefined, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    this.#calls++;
    try {
      return await Deadline.call(
        this.#context.clock,
        () => `Could not ${verb} series ${show(this.name)}`,
        signal,
        work,
      );
    } finally {
      this.#calls--;
    }
  }

  /** Refuses what it can before any database is asked, and fixes the date before any wait. */
  #checkCall(options: DrawOptions, isDraw = true): DrawOptions {
    if (this.#context.clock.isClosed) throw closed();
    const prototype = Object.getPrototypeOf(Object(options));
    if (prototype && Object.getPrototypeOf(prototype) && !DRAW_KEYS.some((key) => Object.hasOwn(options, key)))
      throw invalid('A series takes an object of options. Pass a transaction as { tx }.');
    checkKeys('A draw on a series', options, DRAW_KEYS);
    const call = {
      tx: options.tx ?? undefined,
      scope: options.scope,
      date: options.date ?? new Date(),
      signal: options.signal,
    };
    const { wanted } = this.#definition;
    wanted?.slotOf(call.scope, call.date);
    if (wanted && isDraw) this.#checkTransaction(wanted, call.tx !== undefined);
    return call;
  }

  #checkTransaction({ definition: { gapless } }: Format, hasTransaction: boolean): void {
    if (gapless && !hasTransaction) throw noTransaction('the call has no tx');
    if (gapless || !hasTransaction) return;
    throw invalid(
      `Series ${show(this.name)} is not gapless, so tx would have no effect. Leave it out, or add gapless: true.`,
    );
  }

  async #drawFromFrames(deadline: Deadline, count: number, { tx, scope, date }: DrawOptions): Promise<string[]> {
    const cache = this.#definition;
    for (let { stored } = cache, isFresh = false; ; stored = await cache.refresh(deadline), isFresh = true) {
      if (!stored) continue;
      const { format } = stored;
      const slot = format.slotOf(scope, date);
      const counter = counterName(this.name, slot);
      const isStale = !isFresh && performance.now() - cache.readAt > TRUST_MS;
      if (isStale && this.#counters.buffered(counter) < count) continue;
      this.#checkTransaction(format, tx !== undefined);
      const numbers = count === 0 ? [] : await this.#counters.take(deadline, counter, count, format);
      if (numbers) return numbers.map((n) => format.write(slot, n));
      if (isFresh) throw format.exhausted(this.name, slot);
    }
  }

  /**
   * Only the steps on our own connections have a deadline. A statement in the caller's transaction is always waited
   * for, since a number that it draws must reach the caller.
   */
  async #drawWithin(
    gapless: Gapless,
    tx: Transaction,
    count: number,
    { scope, date, signal }: DrawOptions,
  ): Promise<string[]> {
    const cache = this.#definition;
    const { sql } = this.#context;
    const inTransaction = sql?.database.dialect.name === 'sqlite' ? sqliteDefinitions(sql, tx) : undefined;
    const counterIn = ({ format }: Stored): string => counterName(this.name, format.slotOf(scope, date));
    const prepare = (known?: Stored): Promise<Stored> =>
      inTransaction
        ? cache.refreshFrom(inTransaction)
        : this.#call('draw on', signal, async (deadline) => {
            const stored = known ?? (await cache.refresh(deadline));
            this.#checkTransaction(stored.format, true);
            if (count > 0) await gapless.prepare(deadline, counterIn(stored), stored.format.definition.start);
            return stored;
          });
    checkSignal(signal);
    await gapless.checkOpen(tx);
    // On SQLite what was stored before may have been rolled back, and to refresh is to write in the transaction.
    const known = inTransaction ? undefined : cache.stored;
    let stored = known && gapless.isPrepared(() => counterIn(known)) ? known : await prepare(known);
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const { format, revision } = stored;
      this.#checkTransaction(format, true);
      const slot = format.slotOf(scope, date);
      if (count === 0) return [];
      checkSignal(signal);
      const { first, next = 0 } = await gapless.draw(tx, stored, counterName(this.name, slot), count);
      if (first !== undefined) return Array.from({ length: count }, (_, index) => format.write(slot, first + index));
      stored = await prepare();
      if (stored.revision === revision && next + count - 1 > format.last) throw format.exhausted(this.name, slot);
    }
    throw new IdframeError(
      'UNAVAILABLE',
      `An update left the counter of series ${show(this.name)} as it was. Check the table's triggers and row-level security, and that tx is on the allocator's database.`,
    );
  }
}
