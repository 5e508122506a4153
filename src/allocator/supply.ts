import { closed, IdframeError, show, tell, warn } from '../errors.js';
import { WORK_ENDS_WITH_REQUEST } from '../runtime.js';
import type { Alarm } from '../scheduling/clock.js';
import { Backlog } from '../scheduling/errand.js';
import { Overslept, Ticket } from '../scheduling/ticket.js';
import type { Frame } from '../stores/frame-store.js';
import { backoffMs, timedOut, type Work } from './attempts.js';
import type { Context } from './context.js';
import { Demand } from './demand.js';
import { FrameBuffer, lengthOf } from './frame-buffer.js';
import type { Memory } from './guard.js';
import { GuardedRow } from './guarded-row.js';
import type { BoundColumn, IdRange } from './key-floor.js';
import { lastIdOf, type SequenceSettings } from './options.js';
import type { SequenceStats } from './sequence.js';
import { Tally } from './tally.js';
import { Turns } from './turns.js';
import { Waiters, type WaitersOwner } from './waiters.js';

/** After a failure that no retry cures, only a caller that waits may ask the store again this soon. */
const QUIET_MS = 1000;
const RESOLVED = Promise.resolve();

/** Keeps one sequence's buffer filled, and queues the calls that find it short. Everything but the hot path. */
export class Supply implements WaitersOwner {
  readonly buffer = new FrameBuffer();
  readonly row: GuardedRow;
  readonly #context: Context;
  readonly #demand: Demand;
  readonly #turns = new Turns();
  readonly #tally = new Tally();
  /** Exists only while somebody waits, which keeps an idle sequence small. */
  #waiters: Waiters | undefined;
  /** The refill: about to begin, under way, or pausing after a failure. */
  #refill: 'soon' | Ticket | Alarm | undefined;
  #quietUntil = 0;
  #directCalls = 0;
  #isForgotten = false;

  constructor(name: string, settings: SequenceSettings, context: Context, memory?: Memory) {
    this.row = new GuardedRow(name, settings, context, memory);
    this.#context = context;
    this.#demand = new Demand(settings.frameSize, settings.maxFrameSize);
  }

  /** Whether no call waits on it. */
  get isIdle(): boolean {
    return this.#waiters === undefined && this.#directCalls === 0;
  }

  /** Whether `count` IDs can be taken from the buffer now, without overtaking a waiter. */
  has(count: number): boolean {
    return this.#waiters === undefined && this.buffer.size >= count;
  }

  /** Starts a refill if the buffer is low, and tells the hot path how far it may run before asking again. */
  plan(): void {
    if (this.#waiters || this.#isEnded() || this.row.refusal) return;
    if (!this.#refill && this.#context.prefetch) {
      const now = performance.now();
      this.#demand.measure(this.buffer.issued, now);
      const headroom = this.#headroom();
      const worthAsking = now >= this.#quietUntil && (this.buffer.size === 0 || headroom > 0);
      if (worthAsking && this.buffer.size <= this.#demand.lowWater(headroom)) this.#beginRefill();
    }
    this.#allowHotPath();
  }

  /** Queues a call. `take` runs when its turn has come and the buffer holds `count` IDs. */
  wait<T>(count: number, take: () => T, signal: AbortSignal | undefined): Promise<T> {
    const { clock, timeoutMs } = this.#context.attempts;
    const call = new Promise<T>((resolve, reject) => {
      this.#checkOpen(this.#waiters?.length ?? 0);
      if (this.row.refusal) throw this.row.refusal;
      const now = clock.now();
      const deadline = now + timeoutMs;
      this.#waiters ??= new Waiters(clock, this);
      this.#waiters.add({ count, deadline, serve: () => resolve(take()), reject }, signal, now);
      this.#tally.waits++;
      this.buffer.allow(0);
      if (this.#refill instanceof Ticket) this.#refill.deadline = deadline;
      else if (!this.#refill) this.#refillSoon();
    });
    return clock.attend(call);
  }

  lease(size: number | undefined): Promise<Frame> {
    const widenUpTo = size === undefined ? this.#demand.largest : undefined;
    return this.#direct('reserve a frame of', async (ticket) => {
      let frame: Frame | undefined;
      while (!frame) frame = await this.row.reserve(ticket, size ?? 1, widenUpTo);
      this.#tally.reserved(lengthOf(frame));
      return frame;
    });
  }

  advanceTo(id: bigint): Promise<void> {
    return this.#direct('advance', async (ticket) => {
      await this.row.advance(ticket, id);
      this.buffer.dropBelow(id);
    });
  }

  clear(column: BoundColumn): Promise<void> {
    return this.#direct('read the keys for', async (ticket) => {
      const firstFree = await this.row.clear(ticket, column);
      if (firstFree !== undefined) this.buffer.dropBelow(firstFree);
    });
  }

  get range(): IdRange {
    const { name, settings } = this.row;
    const { attempts, store, onError } = this.#context;
    return {
      name,
      start: settings.start ?? 1n,
      last: lastIdOf(settings),
      read: () => attempts.run(`read sequence ${show(name)}`, (attempt) => store.read(name, attempt)),
      warn: (message) => warn(onError, message, name),
    };
  }

  reset(): void {
    this.row.forget();
    this.buffer.clear();
    this.#quietUntil = 0;
    this.#tally.failuresInARow = 0;
  }

  /** For good: drops the buffer and the refill, and fails whoever waits. */
  end(): void {
    this.#isForgotten = !this.#context.attempts.closed;
    if (this.#waiters) this.#dropAll(closed());
    this.buffer.clear();
    this.#stopRefill();
  }

  stats(): SequenceStats {
    return this.#tally.stats(this.buffer, this.row, this.#waiters?.length ?? 0);
  }

  timeoutError(): IdframeError {
    const { timeoutMs, lane } = this.#context.attempts;
    const reason = this.row.refusal ?? this.#tally.currentError ?? lane.backlog();
    return timedOut(`Sequence ${show(this.row.name)} got no IDs`, timeoutMs, reason);
  }

  waiterLeft(): void {
    this.#serveWaiters();
    if (!this.#waiters && !this.#context.prefetch) this.#stopRefill();
  }

  /** Calls made in the same tick join the queue first, so that one reservation serves them all. */
  #refillSoon(): void {
    this.#refill = 'soon';
    void RESOLVED.then(() => this.#refill === 'soon' && this.#refillIfWanted());
  }

  #refillIfWanted(): void {
    this.#refill = undefined;
    if (this.#waiters) this.#beginRefill();
    else this.#allowHotPath();
  }

  #beginRefill(): void {
    const deadline = this.#waiters?.lastDeadline ?? Number.POSITIVE_INFINITY;
    const reserve: Work<Frame | undefined> = (ticket) => {
      const wanted = this.#waiters?.demand ?? 0;
      this.#demand.measure(this.buffer.issued, performance.now());
      const size = Math.max(wanted - this.buffer.size, this.#demand.frameSize(this.#headroom()));
      return this.row.reserve(ticket, size, this.#demand.widenUpTo);
    };
    const { memory } = this.row;
    this.#refill = this.#turns.take(reserve, this.#tally.failuresInARow === 0, deadline, (error, frame) => {
      if (!this.#refill) return;
      if (error) this.#recover(error);
      else this.#receive(memory === this.row.memory ? frame : undefined);
    });
  }

  #receive(frame: Frame | undefined): void {
    if (frame) {
      this.#tally.reserved(0);
      this.#quietUntil = 0;
      this.#demand.learnRowSize(frame.frameSize);
      this.buffer.push(frame);
      this.#serveWaiters();
    }
    // The request that began this refill may be about to end, and would take the next one with it.
    if (WORK_ENDS_WITH_REQUEST && this.#waiters) this.#pause(0);
    else this.#refillIfWanted();
  }

  #recover(error: IdframeError): void {
    if (this.#context.attempts.closed) this.end();
    else if (error instanceof Overslept) this.#refillIfWanted();
    else {
      this.#noteFailure(error);
      if (!error.retryable || error instanceof Backlog) this.#refuseWaiters(error);
      else this.#pause(backoffMs(this.#tally.failuresInARow));
    }
  }

  #refuseWaiters(error: IdframeError): void {
    this.#quietUntil = performance.now() + QUIET_MS;
    const refusal = error instanceof Backlog ? this.timeoutError() : error;
    // Only calls that the buffer cannot cover fail: a large take() must not cost smaller ones their IDs.
    while (this.#waiters) {
      this.#waiters.shift()?.reject(refusal);
      this.#serveWaiters();
    }
    this.#refillIfWanted();
  }

  /** The pause alone never keeps the process alive: a caller's deadline does. */
  #pause(ms: number): void {
    this.#refill = this.#context.attempts.clock.after(ms, () => this.#refillIfWanted(), false);
  }

  #stopRefill(): void {
    const refill = this.#refill;
    this.#refill = undefined;
    if (refill instanceof Ticket) refill.fail(closed());
    else if (refill !== 'soon') this.#context.attempts.clock.cancel(refill);
  }

  #noteFailure(error: IdframeError): void {
    this.#tally.failed(error);
    if (this.row.refusal) this.#dropAll(this.row.refusal);
    tell(this.#context.onError, error, this.row.name);
  }

  #dropAll(error: IdframeError): void {
    this.buffer.clear();
    this.#waiters?.rejectAll(error);
    this.#waiters = undefined;
  }

  /** A call that goes to the row itself, past the buffer. */
  async #direct<T>(verb: string, work: Work<T>): Promise<T> {
    this.#checkOpen(this.#turns.waiting);
    this.#directCalls++;
    try {
      return await this.#context.attempts.retry<T>(
        () => `${verb} sequence ${show(this.row.name)}`,
        (isFirstTry, deadline, ending) => this.#turns.take(work, isFirstTry, deadline, ending),
        (error) => this.#noteFailure(error),
      );
    } finally {
      this.#directCalls--;
    }
  }

  #checkOpen(waiting: number): void {
    const { attempts, maxWaiters } = this.#context;
    const name = (): string => show(this.row.name);
    if (attempts.closed) throw closed();
    if (this.#isForgotten)
      throw new IdframeError('CLOSED', `This handle of ${name()} was forgotten. Ask sequence() for a new one.`);
    if (waiting < maxWaiters) return;
    throw new IdframeError(
      'OVERLOADED',
      `${maxWaiters} calls already wait on sequence ${name()}. Use take() for many IDs, slow the callers, or raise maxWaiters.`,
    );
  }

  #isEnded(): boolean {
    return this.#isForgotten || this.#context.attempts.closed;
  }

  #serveWaiters(): void {
    const waiters = this.#waiters;
    while (waiters?.first && waiters.first.count <= this.buffer.size) waiters.shift()?.serve();
    if (waiters?.length === 0) this.#waiters = undefined;
  }

  #allowHotPath(): void {
    const { size } = this.buffer;
    const headroom = this.#headroom();
    const nothingToFetch = this.#refill !== undefined || headroom === 0 || !this.#context.prefetch;
    // The ID that brings the buffer down to its low-water mark takes the slow path, which prefetches.
    const run = nothingToFetch ? size : size - this.#demand.lowWater(headroom) - 1;
    this.buffer.allow(this.#waiters ? 0 : Math.max(0, run));
  }

  #headroom(): number {
    return Number(this.row.headroom ?? Number.POSITIVE_INFINITY);
  }
}
