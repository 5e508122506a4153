import { closed, IdframeError, invalid, show, warn } from '../errors.js';
import { checkInteger, checkKeys } from '../validate.js';
import { Agreement } from './agreement.js';
import { audit } from './audit/audit.js';
import type {
  AuditOptions,
  AuditReport,
  DrawOptions,
  ParsedNumber,
  Series,
  SeriesCounter,
  SeriesOptions,
} from './contract.js';
import type { Counters } from './counters.js';
import { SERIES_KEYS } from './definition.js';
import { type Format, readAny } from './format.js';
import { Gapless } from './gapless/gapless.js';
import { sqliteShelf } from './gapless/sqlite-shelf.js';
import { noTransaction, type Transaction } from './gapless/transaction.js';
import type { Home } from './home.js';
import { MAX_SERIES_TAKE, TRUST_MS } from './limits.js';
import type { Stored } from './stored.js';
import { counterName, takeoverName } from './tables.js';

const DRAW_KEYS = ['tx', 'scope', 'date'];
const MOST_ROUNDS = 20;

export class SeriesHandle implements Series {
  readonly name: string;
  readonly #home: Home;
  readonly #agreement: Agreement;
  readonly #counters: Counters;
  readonly #gapless: Gapless | undefined;

  constructor(name: string, wanted: Format | undefined, home: Home, counters: Counters) {
    this.name = name;
    this.#home = home;
    this.#agreement = new Agreement(name, wanted, home);
    this.#counters = counters;
    this.#gapless = home.sql && new Gapless(home.sql, home.counters);
  }

  /** The options that this handle insists on, if any. */
  get wanted(): Format | undefined {
    return this.#agreement.wanted;
  }

  async ready(): Promise<void> {
    const { gapless } = (await this.#agreement.settle()).format.definition;
    await (gapless ? this.#gapless?.check() : this.#home.counters.check());
  }

  async next(options: DrawOptions = {}): Promise<string> {
    return (await this.take(1, options))[0] as string;
  }

  async take(count: number, options: DrawOptions = {}): Promise<string[]> {
    checkInteger('The count for take()', count, 0, MAX_SERIES_TAKE);
    const { tx, scope, date } = this.#checkCall(options);
    if (tx === undefined || !this.#gapless) return this.#drawFromFrames(count, { tx, scope, date });
    const gapless = this.#gapless;
    return gapless.within(tx, (transaction) => this.#drawWithin(gapless, transaction, count, { scope, date }));
  }

  async peek(options: DrawOptions = {}): Promise<string> {
    const { tx, scope, date } = this.#checkCall(options, false);
    const { format } = await this.#agreement.look();
    const slot = format.slotOf(scope, date);
    const counter = counterName(this.name, slot);
    const gapless = tx !== undefined && format.definition.gapless ? this.#gapless : undefined;
    const next = gapless
      ? ((await gapless.within(tx, (transaction) => gapless.read(transaction, counter))) ?? format.definition.start)
      : await this.#counters.peek(counter, format.definition);
    if (next > format.last) throw format.exhausted(this.name, slot);
    return format.write(slot, next);
  }

  async continueAfter(last: string): Promise<void> {
    // Before the definition is stored, in case it is the format that is wrong.
    await this.#agreement.look();
    const place = this.parse(last);
    const { definition, calendar } = (await this.#agreement.settle()).format;
    // Under {YY}{n}, a bare 711 is a number of the year 2071.
    if (Number.parseInt(place.period ?? '', 10) > Number.parseInt(calendar.dayOf(new Date()), 10) + 1) {
      const message = `${show(last)} is number ${place.n} of ${place.period} in series ${show(this.name)}, so the counters of this year stay as they are. If that is not meant, give the whole text, with its date.`;
      warn(this.#home.onError, message, this.name);
    }
    const [counter, takeover] = [counterName(this.name, place), takeoverName(this.name, place)];
    const before = await this.#counters.read(counter);
    const isUnused = before === undefined || before === ((await this.#counters.read(takeover)) ?? definition.start);
    await this.#counters.advance(counter, definition, place.n + 1);
    if (isUnused) await this.#counters.advance(takeover, definition, place.n + 1);
  }

  parse(text: string): ParsedNumber {
    const { stored, wanted } = this.#agreement;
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
    return audit(this.#home.sql, await this.#agreement.look(), this.#counters, options);
  }

  async redefine(changes: Partial<SeriesOptions> = {}): Promise<void> {
    checkKeys('redefine()', changes, SERIES_KEYS);
    await this.#agreement.change(changes);
  }

  async counters(): Promise<SeriesCounter[]> {
    const rows = await this.#counters.list(this.name);
    return rows.flatMap(({ isTakeover, ...counter }) => (isTakeover ? [] : [counter]));
  }

  /** Refuses what it can before any database is asked, and fixes the date before any wait. */
  #checkCall(options: DrawOptions, isDraw = true): DrawOptions {
    if (this.#home.attempts.closed) throw closed();
    const prototype = Object.getPrototypeOf(Object(options));
    if (prototype && Object.getPrototypeOf(prototype) && !DRAW_KEYS.some((key) => Object.hasOwn(options, key)))
      throw invalid('A series takes an object of options. Pass a transaction as { tx }.');
    checkKeys('A draw on a series', options, DRAW_KEYS);
    const call = { tx: options.tx ?? undefined, scope: options.scope, date: options.date ?? new Date() };
    const { wanted } = this.#agreement;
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

  async #drawFromFrames(count: number, { tx, scope, date }: DrawOptions): Promise<string[]> {
    const agreement = this.#agreement;
    for (let stored = agreement.stored, isFresh = false; ; stored = await agreement.settle(), isFresh = true) {
      if (!stored) continue;
      const { format } = stored;
      const slot = format.slotOf(scope, date);
      const counter = counterName(this.name, slot);
      const isStale = !isFresh && performance.now() - agreement.readAt > TRUST_MS;
      if (isStale && this.#counters.buffered(counter) < count) continue;
      this.#checkTransaction(format, tx !== undefined);
      const numbers = count === 0 ? [] : await this.#counters.take(counter, count, format);
      if (numbers) return numbers.map((n) => format.write(slot, n));
      if (isFresh) throw format.exhausted(this.name, slot);
    }
  }

  async #drawWithin(gapless: Gapless, tx: Transaction, count: number, { scope, date }: DrawOptions): Promise<string[]> {
    const agreement = this.#agreement;
    const { sql } = this.#home;
    const shelf = sql?.database.dialect.name === 'sqlite' ? sqliteShelf(sql, tx) : undefined;
    const settle = (): Promise<Stored> => (shelf ? agreement.settleOn(shelf) : agreement.settle());
    await gapless.checkOpen(tx);
    // On SQLite what was stored before may have been rolled back, and to settle is to write in the transaction.
    let stored = (shelf ? undefined : agreement.stored) ?? (await settle());
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const { format, revision } = stored;
      this.#checkTransaction(format, true);
      const slot = format.slotOf(scope, date);
      if (count === 0) return [];
      const { first, next = 0 } = await gapless.draw(tx, stored, counterName(this.name, slot), count);
      if (first !== undefined) return Array.from({ length: count }, (_, index) => format.write(slot, first + index));
      stored = await settle();
      if (stored.revision === revision && next + count - 1 > format.last) throw format.exhausted(this.name, slot);
    }
    throw new IdframeError(
      'UNAVAILABLE',
      `An update left the counter of series ${show(this.name)} as it was. Check the table's triggers and row-level security, and that tx is on the allocator's database.`,
    );
  }
}
