import { invalid, show, warn } from '../errors.js';
import { MAX_FRAME_SIZE, MAX_TAKE } from '../limits.js';
import { Deadline } from '../scheduling/deadline.js';
import { checkSignal } from '../scheduling/signals.js';
import { checkId, checkInteger, type IdInput, optional } from '../validate.js';
import type { FrameBuffer } from './frame-buffer.js';
import { BIND_COLUMN, type BoundColumn, CLEAR_COLUMN, ID_RANGE, type IdRange, SINCE_RESET } from './key-floor.js';
import { lastIdOf } from './options.js';
import type { RefillLoop } from './refill-loop.js';
import type { CallOptions, Sequence, SequenceStats } from './sequence.js';

/** A sequence's handle: what both ID types share. Each has a hot path of its own, so that neither slows the other. */
abstract class Handle<Id extends number | bigint> implements Sequence<Id> {
  readonly #loop: RefillLoop;

  constructor(loop: RefillLoop) {
    this.#loop = loop;
  }

  get name(): string {
    return this.#loop.row.name;
  }

  abstract next(options?: CallOptions): Promise<Id>;
  abstract tryNext(): Id | undefined;
  protected abstract idAt(offset: number): Id;
  protected abstract convert(id: bigint): Id;

  async take(count: number, options?: CallOptions): Promise<Id[]> {
    checkInteger('The count for take()', count, 0, MAX_TAKE);
    return this.#whenBuffered(count, () => this.#loop.buffer.takeMany(count, (offset) => this.idAt(offset)), options);
  }

  async lease(size?: number, options?: CallOptions): Promise<{ first: Id; last: Id }> {
    const checked = optional(size, (value) => checkInteger('The size for lease()', value, 1, MAX_FRAME_SIZE));
    const { first, last } = await this.#call('reserve a frame of', options?.signal, (deadline) =>
      this.#loop.direct(deadline, { kind: 'lease', size: checked }),
    );
    return { first: this.convert(first), last: this.convert(last) };
  }

  async advanceTo(id: IdInput, options?: CallOptions): Promise<void> {
    const to = checkId('The target for advanceTo()', id);
    const last = lastIdOf(this.#loop.row.settings);
    if (to > last) {
      throw invalid(`${to} is above the last ID of sequence ${show(this.name)}, ${last}. Check its max and type.`);
    }
    await this.#call('advance', options?.signal, (deadline) => this.#loop.direct(deadline, { kind: 'advance', to }));
  }

  reset(): void {
    this.#loop.reset();
  }

  stats(): SequenceStats {
    return this.#loop.stats();
  }

  [BIND_COLUMN](column: BoundColumn): void {
    this.#loop.row.bind(column);
  }

  [CLEAR_COLUMN](column: BoundColumn): Promise<void> {
    return this.#call('read the keys for', undefined, (deadline) =>
      this.#loop.direct(deadline, { kind: 'raise above', column }),
    );
  }

  get [ID_RANGE](): IdRange {
    const { name, settings, context } = this.#loop.row;
    return {
      name,
      start: settings.start ?? 1n,
      last: lastIdOf(settings),
      context,
      read: () =>
        this.#call('read', undefined, (deadline) => deadline.retry(() => context.counters.read(deadline, name))),
      warn: (message) => warn(context.onError, message, name),
    };
  }

  get [SINCE_RESET](): number {
    return this.#loop.resets;
  }

  protected tryNextSlowly(): Id | undefined {
    const id = this.#loop.has(1) ? this.#takeOne() : undefined;
    this.#loop.plan();
    return id;
  }

  protected nextSlowly(options: CallOptions | undefined): Promise<Id> {
    return this.#whenBuffered(1, () => this.#takeOne(), options);
  }

  #whenBuffered<T>(count: number, take: () => T, options: CallOptions | undefined): Promise<T> {
    const loop = this.#loop;
    const signal = options?.signal;
    try {
      if (count > 0 && !loop.has(count)) return this.#wait(count, take, signal);
      checkSignal(signal);
    } catch (error) {
      return Promise.reject(error);
    }
    const taken = take();
    if (count > 0) loop.plan();
    return Promise.resolve(taken);
  }

  #wait<T>(count: number, take: () => T, signal: AbortSignal | undefined): Promise<T> {
    const { clock } = this.#loop.row.context;
    const deadline = Deadline.begin(clock, this.#loop, signal);
    deadline.endsWithStep = true;
    try {
      return clock.drive(this.#loop.take(deadline, count, take));
    } catch (error) {
      deadline.end();
      throw error;
    }
  }

  #call<T>(verb: string, signal: AbortSignal | undefined, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    return Deadline.call(
      this.#loop.row.context.clock,
      () => `Could not ${verb} sequence ${show(this.name)}`,
      signal,
      work,
    );
  }

  #takeOne(): Id {
    const { buffer } = this.#loop;
    buffer.step(1);
    return this.idAt(buffer.position - 1);
  }
}

export class NumberHandle extends Handle<number> {
  readonly #buffer: FrameBuffer;

  constructor(loop: RefillLoop) {
    super(loop);
    this.#buffer = loop.buffer;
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
    return this.#buffer.numberAt(offset);
  }

  protected convert(id: bigint): number {
    return Number(id);
  }
}

export class BigintHandle extends Handle<bigint> {
  readonly #buffer: FrameBuffer;

  constructor(loop: RefillLoop) {
    super(loop);
    this.#buffer = loop.buffer;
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
