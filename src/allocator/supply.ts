import { closed, type IdframeError, show } from '../errors.js';
import type { Frame } from '../stores/frame-store.js';
import { backoffMs, pause, timedOut } from './attempts.js';
import type { Context } from './context.js';
import { Demand } from './demand.js';
import { FrameBuffer, lengthOf } from './frame-buffer.js';
import { GuardedRow } from './guarded-row.js';
import type { SequenceSettings } from './options.js';
import type { SequenceStats } from './sequence.js';
import { Waiters } from './waiters.js';

/** After a failure that no retry cures, only a caller that waits may ask the store again this soon. */
const QUIET_MS = 1000;

/** Keeps one sequence's buffer filled, and queues the calls that find it short. Everything but the hot path. */
export class Supply {
  readonly buffer = new FrameBuffer();
  readonly row: GuardedRow;
  readonly #context: Context;
  readonly #demand: Demand;
  /** Exists only while somebody waits, which keeps an idle sequence small. */
  #waiters: Waiters | undefined;
  #refilling = false;
  #quietUntil = 0;
  #failuresInARow = 0;
  #lastError: IdframeError | undefined;
  #reservations = 0;
  #waits = 0;
  #failures = 0;
  #leased = 0;

  constructor(name: string, settings: SequenceSettings, context: Context) {
    this.row = new GuardedRow(name, settings, context);
    this.#context = context;
    this.#demand = new Demand(settings.frameSize, settings.maxFrameSize);
  }

  /** Whether `count` IDs can be taken from the buffer now, without overtaking a waiter. */
  has(count: number): boolean {
    return this.#waiters === undefined && this.buffer.size >= count;
  }

  /** Starts a refill if the buffer is low, and tells the hot path how far it may run before asking again. */
  plan(): void {
    if (this.#waiters || this.#context.attempts.closed || this.row.refusal) return;
    if (!this.#refilling) {
      const now = performance.now();
      this.#demand.measure(this.buffer.issued, now);
      const worthAsking = now >= this.#quietUntil && (this.buffer.size === 0 || this.row.headroom !== 0n);
      if (worthAsking && this.buffer.size <= this.#demand.lowWater(this.#headroom())) void this.#refill(false);
    }
    this.#allowHotPath();
  }

  /** Queues a call. `take` runs when its turn has come and the buffer holds `count` IDs. */
  wait<T>(count: number, take: () => T, signal: AbortSignal | undefined): Promise<T> {
    const { attempts, maxWaiters } = this.#context;
    return new Promise((resolve, reject) => {
      if (attempts.closed) throw closed();
      if (this.row.refusal) throw this.row.refusal;
      if (this.#waiters && this.#waiters.length >= maxWaiters) throw this.row.overloaded();
      this.#waiters ??= new Waiters(
        () => timedOut(`Sequence ${show(this.row.name)} got no IDs`, attempts.timeoutMs, this.#currentError()),
        () => this.#serveWaiters(),
      );
      const deadline = performance.now() + attempts.timeoutMs;
      this.#waiters.add({ count, deadline, serve: () => resolve(take()), reject }, signal);
      this.#waits++;
      this.buffer.allow(0);
      if (!this.#refilling) void this.#refill(true);
    });
  }

  lease(size: number | undefined): Promise<Frame> {
    const widenUpTo = size === undefined ? this.#demand.largest : undefined;
    return this.#inTurnWithRetries('reserve a frame of', async (isFirstTry) => {
      let frame: Frame | undefined;
      while (!frame) frame = await this.row.reserve(size ?? 1, widenUpTo, isFirstTry);
      this.#reservations++;
      this.#failuresInARow = 0;
      this.#leased += lengthOf(frame);
      return frame;
    });
  }

  advanceTo(id: bigint): Promise<void> {
    return this.#inTurnWithRetries('advance', async (isFirstTry) => {
      await this.row.advance(id, isFirstTry);
      this.buffer.dropBelow(id);
    });
  }

  reset(): void {
    this.row.forget();
    this.buffer.clear();
    this.#quietUntil = 0;
    this.#failuresInARow = 0;
  }

  /** Drops the buffer and fails whoever waits. */
  abandon(error: IdframeError): void {
    this.buffer.clear();
    this.#waiters?.rejectAll(error);
    this.#waiters = undefined;
  }

  stats(): SequenceStats {
    return {
      issued: this.buffer.issued + this.#leased,
      buffered: this.buffer.size,
      reservations: this.#reservations,
      waits: this.#waits,
      waiting: this.#waiters?.length ?? 0,
      failures: this.#failures,
      headroom: this.row.headroom,
      failing: this.#currentError() !== undefined,
      lastError: this.#lastError,
    };
  }

  /** Runs until a frame has come and nobody waits. Never rejects. */
  async #refill(forWaiters: boolean): Promise<void> {
    this.#refilling = true;
    // Calls made in the same tick join the queue first, so that one reservation serves them all.
    if (forWaiters) await undefined;
    do {
      try {
        await this.row.inTurn(() => this.#reserve());
        // Served here, in the tick that ends the refill, so that the callers' next calls can start another.
        this.#serveWaiters();
      } catch (error) {
        await this.#recover(error as IdframeError);
      }
    } while (this.#waiters);
    this.#refilling = false;
    this.#allowHotPath();
  }

  async #reserve(): Promise<void> {
    const wanted = this.#waiters?.demand ?? 0;
    this.#demand.measure(this.buffer.issued, performance.now());
    const size = Math.max(wanted - this.buffer.size, this.#demand.frameSize(this.#headroom()));
    const frame = await this.row.reserve(size, this.#demand.widenUpTo, this.#failuresInARow === 0);
    if (!frame || this.#context.attempts.closed) return;
    this.#reservations++;
    this.#failuresInARow = 0;
    this.#quietUntil = 0;
    this.#demand.learnRowSize(frame.frameSize);
    this.buffer.push(frame);
  }

  async #recover(error: IdframeError): Promise<void> {
    if (this.#context.attempts.closed) return;
    this.#noteFailure(error);
    if (error.retryable) return pause(backoffMs(this.#failuresInARow));
    this.#quietUntil = performance.now() + QUIET_MS;
    // Only calls that the buffer cannot cover fail: a large take() must not cost smaller ones their IDs.
    while (this.#waiters) {
      this.#waiters.shift()?.reject(error);
      this.#serveWaiters();
    }
  }

  #noteFailure(error: IdframeError): void {
    this.#failures++;
    this.#failuresInARow++;
    this.#lastError = error;
    if (this.row.refusal) this.abandon(this.row.refusal);
    void this.#tellListener(error);
  }

  async #tellListener(error: IdframeError): Promise<void> {
    try {
      await this.#context.onError?.(error, this.row.name);
    } catch (thrown) {
      process.emitWarning(`idframe's onError listener failed: ${String(thrown)}`);
    }
  }

  #inTurnWithRetries<T>(verb: string, work: (isFirstTry: boolean) => Promise<T>): Promise<T> {
    return this.#context.attempts.retry(`${verb} sequence ${show(this.row.name)}`, (isFirstTry, isWanted) =>
      this.row.inTurn(async () => {
        // Its caller has had an error already and reads no other; the work would only burn IDs.
        if (!isWanted()) throw closed();
        try {
          return await work(isFirstTry);
        } catch (error) {
          if (!this.#context.attempts.closed) this.#noteFailure(error as IdframeError);
          throw error;
        }
      }),
    );
  }

  #serveWaiters(): void {
    const waiters = this.#waiters;
    while (waiters?.first && waiters.first.count <= this.buffer.size) waiters.shift()?.serve();
    if (waiters?.length === 0) this.#waiters = undefined;
  }

  #allowHotPath(): void {
    const { size } = this.buffer;
    const nothingToFetch = this.#refilling || this.row.headroom === 0n;
    // The ID that brings the buffer down to its low-water mark takes the slow path, which prefetches.
    const run = nothingToFetch ? size : size - this.#demand.lowWater(this.#headroom()) - 1;
    this.buffer.allow(this.#waiters ? 0 : Math.max(0, run));
  }

  #headroom(): number {
    return Number(this.row.headroom ?? Number.POSITIVE_INFINITY);
  }

  #currentError(): IdframeError | undefined {
    return this.row.refusal ?? (this.#failuresInARow > 0 ? this.#lastError : undefined);
  }
}
