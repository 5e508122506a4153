import { asIdframeError, closed, IdframeError, show, tell } from '../errors.js';
import { MAX_FRAME_SIZE } from '../limits.js';
import { WORK_ENDS_WITH_REQUEST } from '../runtime.js';
import { Deadline, ProcessSuspended } from '../scheduling/deadline.js';
import type { Frame } from '../stores/frame-store.js';
import { Caller, type Lease, Line, type LineOwner, type Raise, type Take } from './callers.js';
import { Demand } from './demand.js';
import { FrameBuffer, lengthOf } from './frame-buffer.js';
import type { Row } from './row.js';
import type { Sequence, SequenceStats } from './sequence.js';
import { Statistics } from './statistics.js';
import { isTraced, traced } from './tracing.js';

/** After a failure that no retry cures, only a caller that waits may ask the store again this soon. */
const QUIET_MS = 1000;

/** A lease in a reservation that others share. With no size, it takes a frame of the row's own size alone. */
interface Share {
  caller: Caller<Lease | Raise>;
  size: number | undefined;
}

/**
 * All of one sequence but its hot path. Calls wait here, and the loop goes to the row for them in rounds, one at a time.
 * A round is one reservation for the buffer and the leases together, or one raise of the counter.
 */
export class RefillLoop implements LineOwner {
  readonly buffer = new FrameBuffer();
  readonly row: Row;
  /** What the application holds. A series' counter has none. */
  handle: Sequence<number> | Sequence<bigint> | undefined;
  readonly #demand: Demand;
  readonly #stats = new Statistics();
  /** Calls that wait for the buffer, and those that go past it. Each exists only while somebody is in it. */
  #takes: Line<Take> | undefined;
  #direct: Line<Lease | Raise> | undefined;
  #turns = 0;
  /** The buffer's place among the direct calls, while it wants a frame. */
  #refillTurn: number | undefined;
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
      if (!this.#round) void this.#run(this.#newRound());
    }
    this.#allowHotPath();
  }

  async take<T>(deadline: Deadline, count: number, take: () => T): Promise<T> {
    if (this.row.memory.refusal) throw this.row.memory.refusal;
    const since = this.#checkOpen(deadline, this.#takes);
    this.#takes ??= new Line();
    this.#refillTurn ??= ++this.#turns;
    this.buffer.allow(0);
    this.#stats.waits++;
    try {
      return (await this.#join(deadline, this.#takes, { kind: 'take', count, take })) as T;
    } finally {
      this.#stats.waitedMs += deadline.clock.now() - since;
    }
  }

  direct(deadline: Deadline, want: Lease): Promise<Frame>;
  direct(deadline: Deadline, want: Raise): Promise<void>;
  direct(deadline: Deadline, want: Lease | Raise): Promise<unknown> {
    this.#checkOpen(deadline, this.#direct);
    this.#direct ??= new Line();
    return this.#join(deadline, this.#direct, want);
  }

  reset(floor?: bigint): void {
    this.row.reset(floor);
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

  whyLate(): IdframeError | undefined {
    return this.row.memory.refusal ?? this.#stats.currentError ?? this.#round?.whyLate();
  }

  callerLeft(): void {
    this.#serveTakes();
    const { clock, prefetch } = this.row.context;
    if (!this.#takes && !prefetch) this.#refillTurn = undefined;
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
    const caller = new Caller(this, want);
    line.add(caller, ++this.#turns);
    deadline.step = caller;
    this.#wantedUntil = Math.max(this.#wantedUntil, deadline.rank);
    if (!this.#round) this.#runSoon(this.#newRound());
    return caller.result;
  }

  /** It lasts as long as anybody waits for it. In workerd it may die with its request, so the others wait only half. */
  #newRound(): Deadline {
    const { clock } = this.row.context;
    const time = WORK_ENDS_WITH_REQUEST
      ? Math.min(this.#wantedUntil, clock.now() + clock.timeoutMs / 2)
      : this.#wantedUntil;
    const round = new Deadline(clock, time, () => `Sequence ${show(this.row.name)} got no IDs`, false);
    round.failures = this.#stats.failuresInARow;
    round.onEnd = () => this.#roundEnded(round);
    this.#round = round;
    return round;
  }

  /** Calls made in the same tick join first, so that one reservation serves them all. */
  #runSoon(round: Deadline): void {
    void Promise.resolve().then(() => this.#run(round));
  }

  /** It rejects only once the round has ended. */
  #run(round: Deadline): Promise<void> {
    return round.retry(() => this.#tryOnce(round)).catch(() => {});
  }

  #roundEnded(round: Deadline): void {
    const { clock } = round;
    this.#round = undefined;
    this.#serveTakes();
    if (round.whyExpired && round.whyExpired !== this.#stats.currentError) this.#report(round.whyExpired);
    const isWanted = (!this.isIdle || this.#refillTurn !== undefined) && this.#wantedUntil > clock.now();
    const next = isWanted && !clock.isClosed ? this.#newRound() : undefined;
    if (!next) this.#refillTurn = undefined;
    // The request that began the last round may be about to end, and would take this one with it.
    else if (WORK_ENDS_WITH_REQUEST) clock.after(0, () => this.#run(next));
    else this.#runSoon(next);
    this.#allowHotPath();
  }

  /** Serves whoever is first, and all who can share with them. Only a passing failure leaves the round open. */
  async #tryOnce(round: Deadline): Promise<void> {
    if (!WORK_ENDS_WITH_REQUEST) round.extendTo(this.#wantedUntil);
    round.throwIfEnded();
    const { shares, raise } = this.#headOfLine();
    const refills = this.#refillTurn !== undefined && !(raise && raise.turn < this.#refillTurn);
    const reserves = refills || shares.length > 0;
    const callers = reserves ? shares.map(({ caller }) => caller) : alike(raise);
    try {
      if (reserves) await this.#reserve(round, refills, shares);
      else if (raise) await this.#raise(round, callers);
    } catch (error) {
      if (round.isEnded || error instanceof ProcessSuspended) throw error;
      this.#failed(asIdframeError(error), refills, callers);
    }
    round.end();
  }

  /** The leases that one reservation can serve, and the raise that comes next. */
  #headOfLine(): { shares: Share[]; raise: Caller<Lease | Raise> | undefined } {
    const shares: Share[] = [];
    let [caller, total] = [this.#direct?.first, 0];
    for (; caller?.want.kind === 'lease'; caller = caller.next) {
      // A lone lease asks the row for its size, which may have been changed.
      const size = caller.want.size ?? (shares.length > 0 || caller.next ? this.#rowFrameSize : undefined);
      total += size ?? MAX_FRAME_SIZE;
      if (shares.length > 0 && total > MAX_FRAME_SIZE) return { shares, raise: undefined };
      shares.push({ caller, size });
    }
    return { shares, raise: caller };
  }

  async #reserve(round: Deadline, refills: boolean, shares: Share[]): Promise<void> {
    const { row, buffer } = this;
    const { memory } = row;
    const wanted = refills ? this.#bufferWants() : 0;
    const asksRowSize = shares.some(({ size }) => size === undefined);
    const total = shares.reduce((sum, { size = 1 }) => sum + size, asksRowSize ? 0 : wanted);
    const widenUpTo = asksRowSize ? this.#demand.largest : refills ? this.#demand.widenUpTo : undefined;
    const reserve = (): Promise<Frame | undefined> => row.reserve(round, total, widenUpTo);
    const frame = await (isTraced() ? traced(row.name, total, reserve) : reserve());
    if (!frame || memory !== row.memory || round.isEnded) return;
    const length = lengthOf(frame);
    const rowSize = frame.frameSize ?? (asksRowSize ? length : undefined);
    if (rowSize !== undefined) this.#rowFrameSize = Math.max(1, Math.min(rowSize, this.#demand.largest));
    this.#stats.reserved();
    this.#quietUntil = 0;
    if (refills && !asksRowSize) {
      this.#demand.learnRowSize(frame.frameSize);
      if (shares.length === 0) buffer.push(frame);
      else this.#deal(frame, shares, wanted, 0);
      this.#refillDone();
    } else this.#deal(frame, shares, 0, Math.max(0, length - total));
  }

  /** In the order of their turns. `surplus` is what the store gave beyond what was asked. The buffer keeps the rest. */
  #deal({ first, last }: Frame, shares: Share[], forBuffer: number, surplus: number): void {
    let next = first;
    const left = (): number => Number(last - next) + 1;
    const cut = (size: number): Frame => {
      const start = next;
      next += BigInt(Math.min(size, left()));
      return { first: start, last: next - 1n };
    };
    if (forBuffer > 0 && (this.#refillTurn ?? 0) < (shares[0]?.caller.turn ?? 0)) this.buffer.push(cut(forBuffer));
    for (const share of shares) {
      const size = (share.size ?? 1) + (share === shares.at(-1) ? surplus : 0);
      // A short range is for one who would have got no more alone.
      if (left() < size && (left() === 0 || (next !== first && this.row.headroom !== 0n))) break;
      if (!share.caller.line) continue;
      const range = cut(size);
      this.#stats.leased += lengthOf(range);
      share.caller.resolve(range);
    }
    if (left() > 0) this.buffer.push(cut(left()));
  }

  async #raise(round: Deadline, callers: Caller<Lease | Raise>[]): Promise<void> {
    const { want } = callers[0] as Caller<Raise>;
    const floor = want.kind === 'advance' ? want.to : await this.row.raiseAbove(round, want.column);
    if (want.kind === 'advance') await this.row.advance(round, want.to);
    if (floor !== undefined) this.buffer.dropBelow(floor);
    this.#stats.failuresInARow = 0;
    for (const caller of callers) caller.resolve();
  }

  /** Throws if it is worth another try. Those who were tried then go to the back, and hold up nobody else. */
  #failed(error: IdframeError, refills: boolean, callers: Caller<Lease | Raise>[]): void {
    if (error.retryable) this.#stats.failuresInARow++;
    this.#report(error);
    const { refusal } = this.row.memory;
    if (refusal) this.buffer.clear();
    if (refills && !error.retryable) this.#quietUntil = performance.now() + QUIET_MS;
    // Only calls that the buffer cannot cover fail: a large take() must not cost smaller ones their IDs.
    while (this.#takes?.first && (refusal || (refills && !error.retryable))) {
      this.#takes.first.reject(refusal ?? error);
      this.#serveTakes();
    }
    if (refills) this.#refillDone();
    for (const caller of callers) {
      const { line, want } = caller;
      // A lower target may yet succeed.
      if (!error.retryable && (want.kind !== 'advance' || want.to === targetOf(callers[0]))) caller.reject(error);
      else if (line) {
        line.remove(caller);
        line.add(caller, ++this.#turns);
      }
    }
    if (error.retryable) throw error;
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

function targetOf(caller: Caller<Lease | Raise> | undefined): bigint {
  return caller?.want.kind === 'advance' ? caller.want.to : -1n;
}

/** One advance serves all that wait. The highest comes first. */
function alike(raise: Caller<Lease | Raise> | undefined): Caller<Lease | Raise>[] {
  if (raise?.want.kind !== 'advance') return raise ? [raise] : [];
  const advances = [];
  for (let caller: typeof raise | undefined = raise; caller; caller = caller.next)
    if (caller.want.kind === 'advance') advances.push(caller);
  return advances.sort((a, b) => Number(targetOf(b) - targetOf(a)));
}
