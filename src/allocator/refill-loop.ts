import { asIdframeError, closed, IdframeError, show, tell } from '../errors.js';
import { WORK_ENDS_WITH_REQUEST } from '../runtime.js';
import { Deadline, type DeadlineOwner, ProcessSuspended } from '../scheduling/deadline.js';
import type { Frame } from '../stores/frame-store.js';
import { optional } from '../validate.js';
import {
  Caller,
  type Direct,
  type Lease,
  Line,
  type LineOwner,
  type Raise,
  servedWith,
  type Take,
  targetOf,
} from './callers.js';
import { Demand } from './demand.js';
import { FrameBuffer, lengthOf } from './frame-buffer.js';
import { Reservation } from './reservation.js';
import type { Row } from './row.js';
import type { Sequence, SequenceStats } from './sequence.js';
import { Statistics } from './statistics.js';
import { isTraced, traced } from './tracing.js';

/** After a failure that no retry cures, only a caller that waits may ask the store again this soon. */
const QUIET_MS = 1000;
/** The buffer has just run short. It gets its turn at the next try, behind all calls that are there by then. */
const NO_TURN_YET = -1;
const RESOLVED = Promise.resolve();

/**
 * All of one sequence but its hot path. Calls wait here, and the loop goes to the row for them in rounds, one at a time.
 * A round is one reservation for the buffer and the leases together, or one raise of the counter.
 */
export class RefillLoop implements LineOwner, DeadlineOwner {
  readonly buffer = new FrameBuffer();
  readonly row: Row;
  /** What the application holds. A series' counter has none. */
  handle: Sequence<number> | Sequence<bigint> | undefined;
  /** Those of the whole allocator. */
  resets = 0;
  readonly #demand: Demand;
  readonly #stats = new Statistics();
  /** Calls that wait for the buffer, and those that go past it. Each exists only while somebody is in it. */
  #takes: Line<Take> | undefined;
  #direct: Line<Direct> | undefined;
  #turns = 0;
  /** The buffer's place among the direct calls, while it wants a frame. */
  #refillTurn: number | undefined;
  /** The turn of the last `reset()`. */
  #resetAt = 0;
  /** The latest deadline of any caller or prefetch. */
  #wantedUntil = 0;
  #round: Deadline | undefined;
  #rowFrameSize: number | undefined;
  #quietUntil = 0;
  #isForgotten = false;

  constructor(row: Row) {
    this.row = row;
    this.#demand = new Demand(row.settings.frameSize, row.settings.maxFrameSize);
  }

  get isIdle(): boolean {
    return !this.#takes && !this.#direct;
  }

  /** Whether `count` IDs can be taken from the buffer now, without overtaking a caller. */
  has(count: number): boolean {
    return !this.#takes && this.buffer.size >= count;
  }

  /** Starts a prefetch if the buffer is low, and tells the hot path how far it may run before asking again. */
  plan(): void {
    const { clock, prefetch } = this.row.context;
    if (this.#takes || this.#isForgotten || clock.isClosed || this.row.memory.refusal) return;
    if (prefetch && this.#refillTurn === undefined && this.#isLow()) {
      this.#refillTurn = ++this.#turns;
      this.#wantedUntil = clock.nextDeadline();
      // At once, so that it leaves before the caller's loop goes on.
      if (!this.#round) this.#try(this.#newRound());
    }
    this.#allowHotPath();
  }

  /** `take` runs when the caller's turn has come, and the buffer holds `count` IDs. */
  take<T>(deadline: Deadline, count: number, take: () => T): Promise<T> {
    const now = this.#checkOpen(deadline, this.#takes);
    if (this.row.memory.refusal) throw this.row.memory.refusal;
    this.#stats.waits++;
    this.#stats.setWaiting((this.#takes?.length ?? 0) + 1, now);
    this.#takes ??= new Line();
    this.#refillTurn ??= NO_TURN_YET;
    this.buffer.allow(0);
    return this.#join(deadline, this.#takes, { count, take }) as Promise<T>;
  }

  direct(deadline: Deadline, want: Lease): Promise<Frame>;
  direct(deadline: Deadline, want: Raise): Promise<void>;
  direct(deadline: Deadline, want: Direct): Promise<unknown> {
    this.#checkOpen(deadline, this.#direct);
    this.#direct ??= new Line();
    return this.#join(deadline, this.#direct, want);
  }

  reset(floor?: bigint): void {
    this.row.reset(floor);
    this.#resetAt = ++this.#turns;
    this.#refillTurn = this.#takes && NO_TURN_YET;
    this.buffer.clear();
    this.#quietUntil = 0;
    this.#stats.recovered();
  }

  /** For good. Only an idle loop is forgotten, and `close()` has ended every deadline. */
  end(): void {
    this.#isForgotten = true;
    this.#refillTurn = undefined;
    this.buffer.clear();
    this.#round?.end(closed());
  }

  stats(): SequenceStats {
    return this.#stats.of(this.buffer, this.row, (this.#takes?.length ?? 0) + (this.#direct?.length ?? 0));
  }

  describe(): string {
    return `Sequence ${show(this.row.name)} got no IDs`;
  }

  whyLate(): IdframeError | undefined {
    return this.row.memory.refusal ?? this.#stats.currentError ?? this.#round?.whyLate();
  }

  callerLeft(): void {
    this.#serveTakes();
    const { clock, prefetch } = this.row.context;
    const goesOnAsPrefetch = prefetch && this.#round && this.#refillTurn !== NO_TURN_YET;
    if (!this.#takes && !goesOnAsPrefetch) this.#refillTurn = undefined;
    if (this.isIdle && !clock.allowsBackgroundWork) this.#round?.end(closed());
  }

  #checkOpen(deadline: Deadline, line: { length: number } | undefined): number {
    const { name, context } = this.row;
    const now = deadline.throwIfEnded();
    if (this.#isForgotten)
      throw new IdframeError('CLOSED', `This handle of ${show(name)} was forgotten. Ask sequence() for a new one.`);
    if ((line?.length ?? 0) < context.maxWaiters) return now;
    throw new IdframeError(
      'OVERLOADED',
      `${context.maxWaiters} calls already wait on sequence ${show(name)}. Use take() for many IDs, slow the callers, or raise maxWaiters.`,
    );
  }

  #join<Want>(deadline: Deadline, line: Line<Want>, want: Want): Promise<unknown> {
    const caller = new Caller(this, deadline, want);
    line.add(caller, ++this.#turns);
    this.#wantedUntil = Math.max(this.#wantedUntil, deadline.expiresAt);
    // At once where it is refused, since `reset()` may follow in this tick.
    if (!this.#round && this.row.memory.refusal) this.#try(this.#newRound());
    else if (!this.#round) this.#trySoon(this.#newRound());
    return caller.result;
  }

  /** It lasts as long as anybody waits for it. In workerd it may die with its request, so the others wait only half. */
  #newRound(): Deadline {
    const { clock } = this.row.context;
    const time = WORK_ENDS_WITH_REQUEST
      ? Math.min(this.#wantedUntil, clock.now() + clock.timeoutMs / 2)
      : this.#wantedUntil;
    const round = new Deadline(clock, time, this, false);
    round.failures = this.#stats.failuresInARow;
    round.mayRetry = true;
    this.#round = round;
    return round;
  }

  /** Calls made in the same tick join first, so that one reservation serves them all. */
  #trySoon(round: Deadline): void {
    void RESOLVED.then(() => this.#try(round));
  }

  deadlineEnded(round: Deadline): void {
    if (round !== this.#round) return;
    const { clock } = round;
    this.#round = undefined;
    this.#serveTakes();
    if (round.whyExpired && round.whyExpired !== this.#stats.currentError) this.#report(round.whyExpired);
    const isWanted = (!this.isIdle || this.#refillTurn !== undefined) && this.#wantedUntil > clock.now();
    const next = isWanted && !clock.isClosed ? this.#newRound() : undefined;
    if (!next && !this.#takes) this.#refillTurn = undefined;
    // The request that began the last round may be about to end, and would take this one with it.
    if (next && WORK_ENDS_WITH_REQUEST) clock.after(0, () => this.#try(next));
    else if (next) this.#trySoon(next);
    this.#allowHotPath();
  }

  /** Serves whoever is first, and all who can share with them. Callbacks, since 100,000 rounds may be under way. */
  #try(round: Deadline): void {
    if (round.isEnded) return;
    if (!WORK_ENDS_WITH_REQUEST) round.extendTo(this.#wantedUntil);
    this.#renewTurns();
    const { row } = this;
    const first = this.#direct?.first;
    const reservation = new Reservation(first, this.#rowFrameSize, this.#refillTurn);
    const { refills, asksRowSize } = reservation;
    if (refills) reservation.forBuffer = this.#bufferWants();
    const { size } = reservation;
    const callers = size === 0 && first ? servedWith(first) : reservation.leases;
    const failed = (thrown: unknown): void => {
      const error = asIdframeError(thrown);
      // A store may refuse the sum, and yet grant each part.
      if ((error.code === 'INVALID_ARGUMENT' || error.isUnexplained) && reservation.split()) {
        if (error.retryable) this.#report(error);
        round.end();
      } else this.#failed(round, error, refills, callers);
    };
    if (size > 0) {
      const { memory } = row;
      const widenUpTo = asksRowSize ? this.#demand.largest : refills ? this.#demand.widenUpTo : undefined;
      const reserving = isTraced()
        ? traced(row.name, size, () => row.reserve(round, size, widenUpTo))
        : row.reserve(round, size, widenUpTo);
      reserving.then((frame) => {
        if (frame && memory === row.memory && !round.isEnded) this.#reserved(reservation, frame);
        round.end();
      }, failed);
    } else if (first) this.#raise(round, callers).then(() => round.end(), failed);
    else round.end();
  }

  /**
   * Gives new turns to a buffer that has none yet, and to those who waited at `reset()`. Nothing would show them that
   * the counter went back, so they must go behind any raise that is in line.
   */
  #renewTurns(): void {
    const line = this.#direct;
    if (line?.first?.want.kind === 'lease' && line.first.turn <= this.#resetAt)
      for (const caller of [...line]) if (caller.want.kind === 'lease') line.add(caller, ++this.#turns);
    if (this.#refillTurn === NO_TURN_YET) this.#refillTurn = ++this.#turns;
  }

  #reserved(reservation: Reservation, frame: Frame): void {
    const { leases, forBuffer, asksRowSize } = reservation;
    const told = frame.frameSize ?? (asksRowSize ? lengthOf(frame) : undefined);
    // A store in plain JavaScript may pass on its driver's bigint.
    const rowSize = optional(told, Number);
    if (rowSize !== undefined) this.#rowFrameSize = Math.max(1, Math.min(rowSize, this.#demand.largest));
    this.#stats.reserved();
    this.#quietUntil = 0;
    const buffered = this.buffer.size;
    const isBufferFirst = !leases[0] || (this.#refillTurn ?? 0) < leases[0].turn;
    if (leases[0]) this.#stats.leased += reservation.deal(frame, this.buffer, isBufferFirst, this.row.headroom === 0n);
    else this.buffer.push(frame);
    const gained = this.buffer.size - buffered;
    if (forBuffer === 0 || gained === 0) return;
    this.#demand.learnRowSize(rowSize);
    this.#serveTakes();
    // Those who got only what leases left of a short frame keep their turn.
    if (!this.#takes || isBufferFirst || gained >= forBuffer) this.#refillDone();
  }

  async #raise(round: Deadline, callers: Caller<Direct>[]): Promise<void> {
    const { want } = callers[0] as Caller<Raise>;
    const floor = want.kind === 'advance' ? want.to : await this.row.raiseAbove(round, want.column);
    if (want.kind === 'advance') await this.row.advance(round, want.to);
    if (floor !== undefined) this.buffer.dropBelow(floor);
    this.#stats.failuresInARow = 0;
    for (const caller of callers) caller.resolve();
  }

  /** After a passing failure, those who were tried go to the back, and hold up nobody else. */
  #failed(round: Deadline, error: IdframeError, refills: boolean, callers: Caller<Direct>[]): void {
    const { refusal } = this.row.memory;
    if (refusal) this.buffer.clear();
    if (round.isEnded) return;
    if (!(error instanceof ProcessSuspended)) {
      if (error.retryable) this.#stats.failuresInARow++;
      this.#report(error);
    }
    const takesFail = refusal !== undefined || (refills && !error.retryable);
    if (takesFail) this.#quietUntil = performance.now() + QUIET_MS;
    // Only calls that the buffer cannot cover fail: a large take() must not cost smaller ones their IDs.
    for (; takesFail && this.#takes?.first; this.#serveTakes()) this.#takes.first.reject(refusal ?? error);
    if (refills || takesFail) this.#refillDone();
    // Just after `reset()`, nothing but the advance keeps those behind it from IDs in use.
    const advancesStay = this.#resetAt > 0 && this.row.headroom === undefined;
    for (const caller of callers) {
      // An advance to a lower target may yet succeed.
      if (!error.retryable && targetOf(caller) >= targetOf(callers[0])) caller.reject(error);
      else if (!(advancesStay && caller.want.kind === 'advance')) caller.line?.add(caller, ++this.#turns);
    }
    round.backOff(error).then(
      () => this.#try(round),
      () => round.end(),
    );
  }

  #report(error: IdframeError): void {
    this.#stats.failed(error);
    tell(this.row.context.onError, error, this.row.name);
  }

  /** A prefetch gets one try. Callers who still wait take a new turn. */
  #refillDone(): void {
    this.#serveTakes();
    this.#refillTurn = this.#takes ? ++this.#turns : undefined;
  }

  #serveTakes(): void {
    for (let first = this.#takes?.first; first && first.want.count <= this.buffer.size; first = this.#takes?.first)
      first.resolve(first.want.take());
    if (this.#takes) this.#stats.setWaiting(this.#takes.length, this.row.context.clock.now());
    if (this.#takes?.length === 0) this.#takes = undefined;
    if (this.#direct?.length === 0) this.#direct = undefined;
  }

  /** Enough for all who wait, and at least a frame of the size that demand calls for. */
  #bufferWants(): number {
    let wanted = -this.buffer.size;
    for (let caller = this.#takes?.first; caller; caller = caller.next) wanted += caller.want.count;
    this.#demand.measure(this.buffer.issued, performance.now());
    return Math.max(wanted, this.#demand.frameSize(this.#headroom()));
  }

  #isLow(): boolean {
    const [now, headroom, { size }] = [performance.now(), this.#headroom(), this.buffer];
    this.#demand.measure(this.buffer.issued, now);
    return now >= this.#quietUntil && (size === 0 || headroom > 0) && size <= this.#demand.lowWater(headroom);
  }

  #allowHotPath(): void {
    const { size } = this.buffer;
    const headroom = this.#headroom();
    const nothingToFetch = this.#refillTurn !== undefined || headroom === 0 || !this.row.context.prefetch;
    // The ID that brings the buffer down to its low-water mark takes the slow path, which prefetches.
    const run = nothingToFetch ? size : size - this.#demand.lowWater(headroom) - 1;
    this.buffer.allow(this.#takes ? 0 : Math.max(0, run));
  }

  #headroom(): number {
    return Number(this.row.headroom ?? Number.POSITIVE_INFINITY);
  }
}
