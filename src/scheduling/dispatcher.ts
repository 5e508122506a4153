import { asIdframeError, closed, IdframeError } from '../errors.js';
import { MAX_BATCH_SIZE } from '../limits.js';
import { WORK_ENDS_WITH_REQUEST } from '../runtime.js';
import type { Attempt } from '../stores/frame-store.js';
import { AdaptiveLimit } from './adaptive-limit.js';
import type { Clock } from './clock.js';
import { backoffMs, Deadline, ProcessSuspended } from './deadline.js';
import { type Answer, type Operation, Request, type RequestOwner, SMALLEST_BATCH } from './request.js';
import { RequestQueue } from './request-queue.js';
import { RoundTrips } from './round-trips.js';
import { type Mode, StoreAttempt } from './store-attempt.js';

export type StoreCall<T> = (attempt: Attempt) => Promise<T>;

/** An allocator's queue, as `Allocator.stats()` shows it. */
export interface QueueStats {
  /** Requests that wait for a connection, or for a locked row to be tried again. */
  queued: number;
  /** Attempts that the store has now. A batch is one. */
  running: number;
  /** Requests that have been made in all. */
  requests: number;
  /** The time that they have spent in the queue, added up. */
  waitedMs: number;
}

const USUAL_SILENCE =
  'Check that it is running and reachable, and not held up by a lock, a synchronous standby or a full pooler.';
const OVERLOAD =
  'The store is answering, but more is asked of it than it can serve in time. Ask for fewer at once, or raise timeoutMs.';
const LOCKED =
  'Its row is locked by another transaction. If this lasts, find the session that holds the lock and end it.';
/** More would open more connections, and be no faster. */
const BATCHES_AT_ONCE = 4;
const FEWEST_AT_ONCE = 4;
/** One member may have spoilt a batch of which nothing came. In batches of this size it spoils few. */
const SMALL_BATCH = 32;
/** The pauses between add up to about 2 s, which is how long a store waits for a lock. */
const MOST_TIMES_LOCKED = 8;
const SCAN: Operation<StoreCall<unknown>> = { run: (_, call, attempt) => call(attempt), isScan: true };

/**
 * The only way to one store: it admits requests, batches them, and limits each attempt's time. They queue here and not
 * in the store, where their time would run and nothing could take them back.
 */
export class Dispatcher implements RequestOwner {
  readonly clock: Clock;
  readonly #reword: (error: IdframeError) => IdframeError;
  /** How many attempts the store may have at once. */
  readonly #concurrency: AdaptiveLimit;
  readonly #queue = new RequestQueue();
  readonly #attempts = new Set<StoreAttempt>();
  readonly #running = { batch: 0, wait: 0, 'no wait': 0, scan: 0, blocked: 0, rows: 0 };
  readonly #stats = { queued: 0, requests: 0, waitedMs: 0 };
  readonly #roundTrips: RoundTrips;
  #lastFailure: IdframeError | undefined;
  #isDispatchDue = false;

  /** For a store that states no `concurrency`, it follows the delay of the answers. `reword` sees every failure. */
  constructor(clock: Clock, concurrency?: number, reword = (error: IdframeError): IdframeError => error) {
    this.clock = clock;
    this.#reword = reword;
    this.#roundTrips = new RoundTrips(clock.timeoutMs);
    const [first, least, most] = [concurrency ?? 32, concurrency ?? FEWEST_AT_ONCE, concurrency ?? 4096];
    this.#concurrency = new AdaptiveLimit({ first, least, most, growth: 2, aimMs: clock.timeoutMs / 20 });
    clock.onResume.add(() => this.#dropOutlived());
  }

  /** One attempt, as a step of `deadline`. */
  send<Input, Result>(
    deadline: Deadline,
    operation: Operation<Input, Result>,
    name: string,
    input: Input,
  ): Promise<Result> {
    const now = deadline.throwIfEnded();
    const request = new Request(this, deadline, operation as Operation, name, input);
    deadline.step = request;
    this.#stats.requests++;
    this.#enter(request, now);
    // At once, so that a prefetch leaves before the caller's loop goes on; and in workerd, within its own request.
    if ((this.#attempts.size === 0 && !this.#isDispatchDue) || WORK_ENDS_WITH_REQUEST) this.#start([request], now);
    else this.#enqueue(request, now);
    // The store need not stand idle while the rest of a large burst joins.
    if (this.#stats.queued === MAX_BATCH_SIZE) this.#dispatch();
    return request.result as Promise<Result>;
  }

  /** The same for work that is not on one row. */
  run<T>(deadline: Deadline, call: StoreCall<T>): Promise<T> {
    return this.send(deadline, SCAN, '', call) as Promise<T>;
  }

  /** A whole public call of one such step, with retries. */
  call<T>(what: string, call: StoreCall<T>, signal?: AbortSignal): Promise<T> {
    const work = (deadline: Deadline): Promise<T> => deadline.retry(() => this.run(deadline, call));
    return Deadline.call(this.clock, () => `Could not ${what}`, signal, work);
  }

  stats(): QueueStats {
    return { ...this.#stats, running: this.#attempts.size };
  }

  /** Its attempt goes on, and keeps its connection, unless no work may outlive its call. */
  withdraw(request: Request): void {
    const attempt = request.attempt as StoreAttempt | undefined;
    if (!attempt) {
      this.#queue.remove(request);
      this.#leave(request, this.clock.now());
    } else if (!this.clock.allowsBackgroundWork && attempt.requests.every(({ isSettled }) => isSettled))
      this.#abandon(attempt, closed());
  }

  whyLate({ attempt, timesLocked, lockError }: Request): IdframeError {
    const because = (message: string): IdframeError => this.#reword(new IdframeError('UNAVAILABLE', message));
    if (timesLocked > 0) return lockError ?? because(LOCKED);
    const hadLittleTime = !attempt || this.clock.now() - attempt.startedAt < this.clock.timeoutMs / 4;
    if (hadLittleTime && this.#stats.queued > 0) return this.#lastFailure ?? because(OVERLOAD);
    return because(`The store has not answered. ${attempt?.suspected ?? USUAL_SILENCE}`);
  }

  #enter(request: Request, now: number): void {
    request.attempt = undefined;
    request.queuedAt = now;
    this.#stats.queued++;
  }

  #leave(request: Request, now: number): void {
    this.#stats.queued--;
    this.#stats.waitedMs += now - request.queuedAt;
  }

  #enqueue(request: Request, now: number): void {
    this.#queue.add(request, now + this.clock.timeoutMs);
    this.#dispatchSoon();
  }

  /** In a microtask, so that what falls due in the same tick has joined, and what has expired is gone. */
  #dispatchSoon(): void {
    if (this.#isDispatchDue || this.#queue.isEmpty) return;
    this.#isDispatchDue = true;
    void Promise.resolve().then(() => {
      this.#dispatch();
      this.#isDispatchDue = false;
    });
  }

  #dispatch(): void {
    const now = this.clock.now();
    const limit = this.#concurrency.value;
    const cutoffs = this.#roundTrips.cutoffs(now);
    // Half of the connections may wait for locks, and one more tries the other blocked rows in turn.
    const mostBlocked = Math.max(1, Math.min((limit >> 1) + 1, limit - 1));
    while (this.#attempts.size < limit && this.#running.batch < BATCHES_AT_ONCE) {
      const first = this.#queue.take(cutoffs, this.#running.blocked < mostBlocked);
      if (!first) break;
      const batching = first.largestBatch > 1 && !(first.isBlocked && this.#mayWait()) && first.operation.batching;
      const size = batching ? Math.min(batching.size.value, first.largestBatch) : 1;
      const requests = size > 1 ? this.#queue.takeBatch(first, size, cutoffs) : [first];
      this.#start(requests, now, requests.length > 1 || (size > 1 && first.isBlocked));
    }
  }

  #mayWait(): boolean {
    return this.#running.wait < this.#concurrency.value / 2;
  }

  #start(requests: Request[], now: number, isBatch = false): void {
    const [{ operation, name, input }] = requests as [Request];
    const mode: Mode = isBatch ? 'batch' : operation.isScan ? 'scan' : this.#mayWait() ? 'wait' : 'no wait';
    const limitMs = this.#roundTrips.attemptLimit(requests, now);
    const attempt = new StoreAttempt(requests, mode, limitMs, now, () => this.#expire(attempt));
    for (const request of requests) {
      request.attempt = attempt;
      this.#leave(request, now);
    }
    this.#attempts.add(attempt);
    attempt.load = isBatch ? requests.length : this.#attempts.size;
    this.#count(attempt, 1);
    attempt.isStoreIdle =
      this.#attempts.size <= FEWEST_AT_ONCE && this.#running.rows <= FEWEST_AT_ONCE * SMALLEST_BATCH;
    this.clock.set(attempt.alarm);
    const failed = (error: unknown): void => this.#failed(attempt, asIdframeError(error));
    try {
      const batching = isBatch ? operation.batching : undefined;
      if (batching) {
        const members = requests.map(({ name, input }) => ({ name, request: input }));
        batching.run(members, attempt).then((answers) => this.#batchAnswered(attempt, answers), failed);
      } else {
        const answered = (result: unknown): unknown =>
          this.#answered(attempt, attempt.load) && requests[0]?.resolve(result);
        Promise.resolve(operation.run(name, input, attempt)).then(answered, failed);
      }
    } catch (error) {
      failed(error);
    }
  }

  #count({ mode, isBlocked, requests }: StoreAttempt, change: 1 | -1): void {
    this.#running[mode] += change;
    this.#running.rows += change * requests.length;
    if (isBlocked) this.#running.blocked += change;
  }

  /** False if it was abandoned already: what comes too late is dropped. */
  #finish(attempt: StoreAttempt): boolean {
    if (!this.#attempts.delete(attempt)) return false;
    this.#count(attempt, -1);
    this.clock.cancel(attempt.alarm);
    this.#dispatchSoon();
    return true;
  }

  /** The same for an answer, whose time is learnt from. `served` is its load, less what was refused. */
  #answered(attempt: StoreAttempt, served: number): boolean {
    if (!this.#finish(attempt)) return false;
    this.#lastFailure = undefined;
    if (attempt.mode === 'scan') return true;
    const ms = this.clock.now() - attempt.startedAt;
    this.#roundTrips.record(ms, attempt.isStoreIdle);
    this.#limitOn(attempt).record(attempt.load, served, ms, this.#roundTrips.idleMs);
    return true;
  }

  #limitOn({ mode, requests }: StoreAttempt): AdaptiveLimit {
    return (mode === 'batch' && requests[0]?.operation.batching?.size) || this.#concurrency;
  }

  #batchAnswered(attempt: StoreAttempt, given: readonly Answer<unknown>[]): void {
    const { requests } = attempt;
    // With an answer left out, each later one would go to the wrong member.
    const answers = given.length === requests.length ? given : [];
    const isSpoilt = answers.every((answer) => answer === undefined);
    const served = answers.filter(
      (answer) => answer !== undefined && answer !== 'locked' && !(answer instanceof Error),
    );
    if (!(isSpoilt ? this.#finish(attempt) : this.#answered(attempt, served.length))) return;
    const now = this.clock.now();
    requests.forEach((request, index) => {
      const answer = answers[index];
      if (request.isSettled) return;
      if (answer === 'locked') this.#retryLocked(request, now);
      else if (answer instanceof IdframeError) request.reject(this.#reword(answer));
      else if (answer !== undefined) request.resolve(answer);
      else {
        request.largestBatch = isSpoilt && requests.length > SMALL_BATCH ? SMALL_BATCH : 1;
        this.#enter(request, now);
        this.#enqueue(request, now);
      }
    });
  }

  /** Not a failure at first: another process's commit is soon over. */
  #retryLocked(request: Request, now: number): void {
    if (request.timesLocked === MOST_TIMES_LOCKED) {
      request.reject(this.whyLate(request));
      return;
    }
    this.#enter(request, now);
    const again = (): unknown => request.isSettled || this.#enqueue(request, this.clock.now());
    this.clock.after(backoffMs(++request.timesLocked), again);
  }

  #failed(attempt: StoreAttempt, cause: IdframeError): void {
    // A missing row is an answer like any other, and its delay tells as much.
    if (!(cause.retryable ? this.#finish(attempt) : this.#answered(attempt, 0))) return;
    const error = this.#reword(cause);
    const [first] = attempt.requests as [Request];
    if (attempt.noWait && cause.isLocked && !first.isSettled) {
      first.lockError = error;
      this.#retryLocked(first, this.clock.now());
      return;
    }
    if (cause.retryable) this.#lastFailure = error;
    for (const request of attempt.requests) request.reject(error);
  }

  #expire(attempt: StoreAttempt): void {
    const silence = `The store did not answer in ${attempt.timeoutMs} ms. ${attempt.suspected ?? USUAL_SILENCE}`;
    this.#lastFailure = this.#reword(new IdframeError('UNAVAILABLE', silence));
    if (!attempt.isBlocked) this.#limitOn(attempt).record(attempt.load, 0, Number.POSITIVE_INFINITY, 0);
    this.#abandon(attempt, this.clock.isClosed ? closed() : this.#lastFailure);
  }

  /** After a suspension. The far end's time has run on, so an attempt that has outlived its limit is not waited for. */
  #dropOutlived(): void {
    for (const attempt of [...this.#attempts]) {
      // In workerd the clock stands still only when no call waits, so the attempt's own request is over.
      if (WORK_ENDS_WITH_REQUEST) for (const { deadline } of attempt.requests) deadline.end(new ProcessSuspended());
      if (WORK_ENDS_WITH_REQUEST || attempt.realDeadline <= performance.now())
        this.#abandon(attempt, new ProcessSuspended());
    }
  }

  #abandon(attempt: StoreAttempt, error: IdframeError): void {
    if (!this.#finish(attempt)) return;
    attempt.abandon();
    for (const request of attempt.requests) request.reject(error);
  }
}
