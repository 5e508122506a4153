import { setTimeout as sleep } from 'node:timers/promises';
import type { CallOptions } from '../allocator/sequence.js';
import { checkInteger, checkKeys } from '../validate.js';
import { audit } from './audit/audit.js';
import type {
  AuditOptions,
  AuditReport,
  ContinueFromOptions,
  ContinueOptions,
  ContinueReport,
  DrawOptions,
  ParsedNumber,
  ParseOptions,
  Series,
  SeriesChanges,
  SeriesCounter,
} from './contract.js';
import { SERIES_KEYS } from './definition.js';
import { drawAlone } from './draw-alone.js';
import { InTransaction } from './in-transaction.js';
import { GAPLESS_TRUST_MS, MAX_SERIES_TAKE } from './limits.js';
import type { OwnSeries } from './open-series.js';
import { redefine } from './redefine.js';
import { counterName } from './tables.js';
import { continueAfter, continueFrom } from './take-over.js';

export class SeriesHandle implements Series {
  readonly name: string;
  readonly #series: OwnSeries;

  constructor(series: OwnSeries) {
    this.name = series.name;
    this.#series = series;
  }

  ready(options?: CallOptions): Promise<void> {
    const series = this.#series;
    return series.call('prepare', options?.signal, async (deadline) => {
      const { gapless } = (await series.definition.refresh(deadline)).format.definition;
      if (gapless) return series.gapless?.check(deadline);
      const { counters, marks } = series.context.sequences.context;
      await counters.check(deadline);
      await marks?.check(deadline);
    });
  }

  async next(options: DrawOptions = {}): Promise<string> {
    return (await this.take(1, options))[0] as string;
  }

  async take(count: number, options: DrawOptions = {}): Promise<string[]> {
    checkInteger('The count for take()', count, 0, MAX_SERIES_TAKE);
    const series = this.#series;
    const call = series.checkCall(options, true);
    return (
      InTransaction.run(series, call, (inside) => inside.take(count, call)) ??
      series.call('draw on', call.signal, (deadline) => drawAlone(series, deadline, count, call))
    );
  }

  async peek(options: DrawOptions = {}): Promise<string> {
    const series = this.#series;
    const { tx, scope, date, signal } = series.checkCall(options, false);
    const { format } = await series.call('peek at', signal, (deadline) => series.definition.look(deadline));
    const { definition } = format;
    const slot = format.slotOf(scope, date);
    const counter = counterName(this.name, slot);
    const next = await (InTransaction.read(series, definition.gapless ? tx : undefined, counter, signal) ??
      series.call('peek at', signal, (deadline) => series.counters.peek(deadline, counter, definition)));
    const n = next ?? definition.start;
    if (n > format.lastIn(slot)) throw format.exhausted(this.name, slot);
    return format.write(slot, n);
  }

  continueAfter(last: string, options?: ContinueOptions): Promise<void> {
    return continueAfter(this.#series, last, { ...options });
  }

  continueFrom(options: ContinueFromOptions): Promise<ContinueReport> {
    return continueFrom(this.#series, options);
  }

  parse(text: string, options?: ParseOptions): ParsedNumber {
    return this.#series.parse(text, { ...options });
  }

  audit(options: AuditOptions): Promise<AuditReport> {
    return audit(this.#series, options);
  }

  async redefine(changes: SeriesChanges = {}, options?: CallOptions): Promise<void> {
    checkKeys('redefine()', changes, SERIES_KEYS);
    const series = this.#series;
    await series.definition.change(redefine(series, changes, options?.signal));
    // So that no gapless draw which begins after this call goes by the old definition.
    if (series.context.sql) await sleep(GAPLESS_TRUST_MS + 2);
  }

  async counters(options?: CallOptions): Promise<SeriesCounter[]> {
    const rows = await this.#series.counters.list(this.name, options?.signal);
    return rows.flatMap(({ isTakeover, isHeld: _, ...counter }) => (isTakeover ? [] : [counter]));
  }
}
