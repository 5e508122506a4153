import { invalid, show } from '../errors.js';
import { MAX_FRAME_SIZE, MAX_TAKE } from '../limits.js';
import { checkId, checkInteger, type IdInput, optional } from '../validate.js';
import type { FrameBuffer } from './frame-buffer.js';
import { BIND_COLUMN, type BoundColumn, CLEAR_COLUMN, ID_RANGE, type IdRange, SINCE_RESET } from './key-floor.js';
import { lastIdOf } from './options.js';
import type { CallOptions, Sequence, SequenceStats } from './sequence.js';
import type { Supply } from './supply.js';

/** What both ID types share. Each has a hot path of its own, so that neither slows the other. */
abstract class Counter<Id extends number | bigint> implements Sequence<Id> {
  readonly #supply: Supply;

  constructor(supply: Supply) {
    this.#supply = supply;
  }

  get name(): string {
    return this.#supply.row.name;
  }

  abstract next(options?: CallOptions): Promise<Id>;
  abstract tryNext(): Id | undefined;
  protected abstract idAt(offset: number): Id;
  protected abstract convert(id: bigint): Id;

  async take(count: number, options?: CallOptions): Promise<Id[]> {
    checkInteger('The count for take()', count, 0, MAX_TAKE);
    return this.#whenBuffered(count, () => this.#takeMany(count), options);
  }

  async lease(size?: number): Promise<{ first: Id; last: Id }> {
    const checked = optional(size, (value) => checkInteger('The size for lease()', value, 1, MAX_FRAME_SIZE));
    const { first, last } = await this.#supply.lease(checked);
    return { first: this.convert(first), last: this.convert(last) };
  }

  async advanceTo(id: IdInput): Promise<void> {
    const target = checkId('The target for advanceTo()', id);
    const last = lastIdOf(this.#supply.row.settings);
    if (target > last) {
      throw invalid(`${target} is above the last ID of sequence ${show(this.name)}, ${last}. Check its max and type.`);
    }
    await this.#supply.advanceTo(target);
  }

  reset(): void {
    this.#supply.reset();
  }

  stats(): SequenceStats {
    return this.#supply.stats();
  }

  [BIND_COLUMN](column: BoundColumn): void {
    this.#supply.row.bind(column);
  }

  [CLEAR_COLUMN](column: BoundColumn): Promise<void> {
    return this.#supply.clear(column);
  }

  get [ID_RANGE](): IdRange {
    return this.#supply.range;
  }

  get [SINCE_RESET](): object {
    return this.#supply.row.memory;
  }

  protected tryNextSlowly(): Id | undefined {
    const id = this.#supply.has(1) ? this.#takeOne() : undefined;
    this.#supply.plan();
    return id;
  }

  protected nextSlowly(options: CallOptions | undefined): Promise<Id> {
    return this.#whenBuffered(1, () => this.#takeOne(), options);
  }

  #whenBuffered<T>(count: number, take: () => T, options: CallOptions | undefined): Promise<T> {
    const signal = options?.signal;
    if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
      return Promise.reject(invalid(`signal must be an AbortSignal, not ${show(signal)}.`));
    }
    if (signal?.aborted) return Promise.reject(signal.reason);
    if (count === 0) return Promise.resolve(take());
    if (!this.#supply.has(count)) return this.#supply.wait(count, take, signal);
    const taken = take();
    this.#supply.plan();
    return Promise.resolve(taken);
  }

  #takeOne(): Id {
    const { buffer } = this.#supply;
    buffer.step(1);
    return this.idAt(buffer.position - 1);
  }

  #takeMany(count: number): Id[] {
    const { buffer } = this.#supply;
    const ids = new Array<Id>(count);
    for (let filled = 0; filled < count; ) {
      const run = buffer.step(count - filled);
      for (let end = buffer.position, offset = end - run; offset < end; offset++) ids[filled++] = this.idAt(offset);
    }
    return ids;
  }
}

export class NumberCounter extends Counter<number> {
  readonly #buffer: FrameBuffer;

  constructor(supply: Supply) {
    super(supply);
    this.#buffer = supply.buffer;
  }

  tryNext(): number | undefined {
    const buffer = this.#buffer;
    const { cursor } = buffer;
    if (cursor >= 0) return this.tryNextSlowly();
    buffer.cursor = (cursor + 1) | 0;
    return buffer.stopId + cursor;
  }

  next(options?: CallOptions): Promise<number> {
    const buffer = this.#buffer;
    if (options !== undefined || buffer.cursor >= 0) return this.nextSlowly(options);
    return Promise.resolve(buffer.stopId + buffer.cursor++);
  }

  protected idAt(offset: number): number {
    const buffer = this.#buffer;
    return buffer.stopId + (offset - buffer.position + buffer.cursor);
  }

  protected convert(id: bigint): number {
    return Number(id);
  }
}

export class BigintCounter extends Counter<bigint> {
  readonly #buffer: FrameBuffer;

  constructor(supply: Supply) {
    super(supply);
    this.#buffer = supply.buffer;
  }

  tryNext(): bigint | undefined {
    return this.#buffer.cursor < 0 ? this.#takeAllowed() : this.tryNextSlowly();
  }

  next(options?: CallOptions): Promise<bigint> {
    if (options !== undefined || this.#buffer.cursor >= 0) return this.nextSlowly(options);
    return Promise.resolve(this.#takeAllowed());
  }

  #takeAllowed(): bigint {
    const id = this.idAt(this.#buffer.position);
    this.#buffer.cursor++;
    return id;
  }

  protected idAt(offset: number): bigint {
    return this.#buffer.first + BigInt(offset);
  }

  protected convert(id: bigint): bigint {
    return id;
  }
}
