import { closed, IdframeError } from '../errors.js';
import { WORK_ENDS_WITH_REQUEST } from '../runtime.js';
import type { Clock } from './clock.js';
import { Backlog, type Dispatcher, type Errand, Job, type Share } from './errand.js';
import { Flight } from './flight.js';
import { type Departure, Queues } from './queues.js';
import { asIdframeError, Overslept, type Ticket } from './ticket.js';
import { Width } from './width.js';

const USUAL_SILENCE = 'Check that it is running and reachable, and not held up by a lock or a synchronous standby.';
/** Another process's batch is soon over. A row that stays locked through these pauses is waited for alone. */
const PAUSES_FOR_LOCK_MS = [2, 8, 32, 64];
/** More would open more connections, and be no faster. */
const BATCHES_AT_ONCE = 4;
/** One member may have spoilt a batch of which nothing came. In batches of this size it spoils few. */
const SMALL_BATCH = 32;

export interface LaneOptions {
  clock: Clock;
  timeoutMs: number;
  /** How many attempts the store can work on at once, if it says. */
  concurrency?: number;
  /** Rewords every failure. */
  blame?: (error: IdframeError) => IdframeError;
}

/**
 * The way to one store. Operations queue here and not in the store, so an attempt's time runs only while the store has
 * it, those that are due together leave together, and one whose caller would be gone before the answer gives way.
 */
export class Lane implements Dispatcher {
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  readonly #blame: (error: IdframeError) => IdframeError;
  readonly #width: Width;
  readonly #queues = new Queues();
  readonly #flights = new Set<Flight>();
  #departures = 0;
  #patient = 0;
  #batches = 0;
  #pumping = false;
  #closed = false;
  /** How long a ticket takes, once begun. */
  #usualMs = 0;
  #lastAnswered = 0;
  #lastAnsweredAt = 0;
  #lastFailure: IdframeError | undefined;

  constructor({ clock, timeoutMs, concurrency, blame = (error) => error }: LaneOptions) {
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
    this.#blame = blame;
    this.#width = new Width(concurrency, timeoutMs);
    clock.onThaw.add(() => this.#thaw());
  }

  send<Request, Result>(ticket: Ticket, errand: Errand<Request, Result>, request: Request): Promise<Result> {
    if (this.#closed || ticket.ended) return Promise.reject(closed());
    const job = new Job(this, ticket, errand as Errand<unknown, unknown>, request);
    ticket.whereabouts = job;
    // At once, so that a prefetch leaves before the caller's loop goes on; and in workerd, within its own request.
    if ((this.#flights.size === 0 && !this.#pumping) || WORK_ENDS_WITH_REQUEST) {
      this.#depart({ jobs: [job], inBatch: false, isPatient: false });
    } else {
      this.#queues.add(job);
      this.#pumpSoon();
    }
    return job.promise as Promise<Result>;
  }

  /** Why a caller has had no answer, if the queue is to blame. */
  backlog(): IdframeError | undefined {
    return this.#queues.size > 0 ? this.#backlogError() : undefined;
  }

  withdraw(job: Job): void {
    const { holder } = job;
    holder?.remove(job);
    if (holder instanceof Flight && !holder.isWanted && this.#land(holder)) holder.abandon();
  }

  succeeded({ startedAt }: Ticket): void {
    // It matters only while there is a queue.
    if (startedAt !== undefined && this.#flights.size > 0)
      this.#usualMs += (this.#clock.now() - startedAt - this.#usualMs) / 8;
  }

  close(): void {
    this.#closed = true;
    const error = closed();
    for (const job of this.#queues.drain()) job.abort(error);
    for (const flight of this.#flights) this.#giveUp(flight, error);
  }

  /** In a microtask, so that what falls due in the same tick has joined, and nothing waits for a timer. */
  #pumpSoon(): void {
    if (this.#pumping || this.#queues.size === 0) return;
    this.#pumping = true;
    void Promise.resolve().then(() => this.#pump());
  }

  #pump(): void {
    const now = this.#clock.now();
    const cutOff = now + Math.min(this.#usualMs * 1.25, this.#timeoutMs / 2);
    const { late } = this.#queues;
    const isTooLate = (job: Job): boolean => {
      if (job.ticket.startedAt !== undefined || job.ticket.deadline > cutOff) return false;
      this.#queues.add(job, late);
      return true;
    };
    while (this.#flights.size < this.#width.value && this.#batches < BATCHES_AT_ONCE) {
      // Rows that stay locked get half of the connections at most.
      const departure = this.#queues.take(this.#patient < this.#width.value / 2, isTooLate);
      this.#dropExpired(now);
      if (departure) this.#depart(departure);
      else if (!this.#queues.readmit(now)) break;
    }
    this.#pumping = false;
  }

  #dropExpired(now: number): void {
    const { late } = this.#queues;
    let refusal: IdframeError | undefined;
    while (late.first && late.first.ticket.deadline <= now) {
      refusal ??= this.#backlogError();
      late.shift()?.abort(refusal);
    }
  }

  /** A first try gets half the time, which leaves room to replace a silent connection. Later tries get all of it. */
  #depart({ jobs, inBatch, isPatient }: Departure): void {
    const { errand, request, ticket } = jobs[0] as Job;
    const now = this.#clock.now();
    const timeoutMs = ticket.isFirstTry ? Math.ceil(this.#timeoutMs / 2) : this.#timeoutMs;
    const flight = new Flight(jobs, ++this.#departures, isPatient, timeoutMs, now);
    for (const job of jobs) {
      job.holder = flight;
      job.ticket.startedAt ??= now;
    }
    this.#flights.add(flight);
    if (isPatient) this.#patient++;
    if (jobs.length > 1) this.#batches++;
    flight.alarm = this.#clock.at(now + timeoutMs, now, () => this.#expire(flight));
    const failed = (error: unknown): void => this.#failed(flight, error);
    try {
      const batch = inBatch ? errand.batch : undefined;
      if (batch) {
        const requests = jobs.map((job) => job.request);
        batch.send(requests, flight).then((shares) => this.#answered(flight) && this.#share(jobs, shares), failed);
      } else errand.alone(request, flight).then((result) => this.#answered(flight) && jobs[0]?.resolve(result), failed);
    } catch (error) {
      failed(error);
    }
  }

  /** False if it was given up already: what comes too late is dropped. */
  #land(flight: Flight): boolean {
    if (!this.#flights.delete(flight)) return false;
    this.#clock.cancel(flight.alarm);
    if (flight.isPatient) this.#patient--;
    if (flight.jobs.length > 1) this.#batches--;
    this.#pumpSoon();
    return true;
  }

  #answered(flight: Flight): boolean {
    if (!this.#land(flight)) return false;
    this.#lastFailure = undefined;
    if (this.#flights.size === 0 && !this.#pumping) return true;
    this.#lastAnswered = flight.number;
    this.#lastAnsweredAt = this.#clock.now();
    this.#width.answered(this.#lastAnsweredAt - flight.startedAt, this.#pumping);
    return true;
  }

  #share(jobs: readonly Job[], shares: readonly Share<unknown>[]): void {
    const skipped: Job[] = [];
    const splits = jobs.length > SMALL_BATCH && shares.every((share) => share === undefined);
    jobs.forEach((job, index) => {
      const share = shares[index];
      if (job.settled) return;
      if (splits) this.#queues.add(Object.assign(job, { largestBatch: SMALL_BATCH }));
      else if (share === undefined) this.#queues.add(job, this.#queues.alone);
      else if (share instanceof IdframeError) job.reject(this.#blame(share));
      else if (share !== 'locked') job.resolve(share);
      else if (job.skips++ < PAUSES_FOR_LOCK_MS.length) skipped.push(Object.assign(job, { holder: undefined }));
      else this.#queues.add(job, this.#queues.patient);
    });
    this.#pumpSoon();
    if (!skipped[0]) return;
    this.#clock.after(PAUSES_FOR_LOCK_MS[skipped[0].skips - 1] as number, () => {
      for (const job of skipped) if (!job.settled) this.#queues.add(job);
      this.#pumpSoon();
    });
  }

  #failed(flight: Flight, cause: unknown): void {
    const error = this.#blame(asIdframeError(cause));
    // A missing row is an answer like any other, and its delay tells as much.
    if (!(error.retryable ? this.#land(flight) : this.#answered(flight))) return;
    this.#lastFailure = error.retryable ? error : undefined;
    for (const job of flight.jobs) job.reject(error);
  }

  #expire(flight: Flight): void {
    const now = this.#clock.now();
    const grace = this.#lastAnsweredAt + flight.timeoutMs;
    // A store that is still answering those who came earlier is busy, not dead.
    if (this.#lastAnswered < flight.number && this.#lastAnsweredAt > flight.startedAt && grace > now) {
      flight.alarm = this.#clock.at(grace, now, () => this.#expire(flight));
      return;
    }
    const silence = `The store did not answer in ${flight.timeoutMs} ms. ${flight.suspected ?? USUAL_SILENCE}`;
    this.#lastFailure = this.#blame(new IdframeError('UNAVAILABLE', silence));
    this.#giveUp(flight, this.#lastFailure);
  }

  /** The far end's time has run on, so an attempt that has outlived its deadline is not waited for. */
  #thaw(): void {
    const now = performance.now();
    for (const flight of [...this.#flights]) {
      if (flight.realDeadline <= now || WORK_ENDS_WITH_REQUEST) this.#giveUp(flight, new Overslept());
    }
  }

  #giveUp(flight: Flight, error: IdframeError): void {
    if (!this.#land(flight)) return;
    flight.abandon();
    for (const job of flight.jobs) job.abort(error);
  }

  #backlogError(): Backlog {
    const failure = this.#lastFailure;
    if (failure) return new Backlog(failure.message, failure.cause);
    return new Backlog(
      this.#blame(
        new Backlog(
          'The store is answering, but more is asked of it than it can serve in time. Ask for fewer at once, or raise timeoutMs.',
        ),
      ).message,
    );
  }
}
