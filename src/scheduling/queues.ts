import { MAX_BATCH_SIZE } from '../limits.js';
import type { Errand, Job } from './errand.js';
import { Heap } from './heap.js';

export interface Departure {
  jobs: Job[];
  inBatch: boolean;
  /** Likely to wait for a lock. */
  isPatient: boolean;
}

/** The jobs that wait for a store, oldest ticket first, and which of them can leave together. */
export class Queues {
  readonly alone = new Heap<Job>();
  readonly patient = new Heap<Job>();
  /** Those whose callers will most likely be gone before an answer. They leave only when nobody else would. */
  readonly late = new Heap<Job>();
  readonly #batches = new Map<Errand<unknown, unknown>, Heap<Job>>();
  readonly #all = [this.alone, this.patient];

  get size(): number {
    let size = this.late.size;
    for (const queue of this.#all) size += queue.size;
    return size;
  }

  /** With no queue named, it waits with the others of its errand. */
  add(job: Job, queue: Heap<Job> = this.#queueOf(job.errand)): void {
    job.holder = queue;
    queue.add(job);
  }

  /** `isTooLate` is asked of each job as its turn comes, and has dealt with those of which it says so. */
  take(mayBePatient: boolean, isTooLate: (job: Job) => boolean): Departure | undefined {
    for (let queue = this.#oldest(mayBePatient); queue; queue = this.#oldest(mayBePatient)) {
      const job = queue.shift() as Job;
      if (isTooLate(job)) continue;
      const batch = queue === this.alone || queue === this.patient ? undefined : job.errand.batch;
      if (batch && (queue.size > 0 || job.skips > 0)) {
        return { jobs: this.#companyFor(job, queue, batch.nameOf, isTooLate), inBatch: true, isPatient: false };
      }
      // What has failed before may be waiting for a lock again.
      const isPatient = queue === this.patient || (batch !== undefined && !job.ticket.isFirstTry);
      if (!isPatient || mayBePatient) return { jobs: [job], inBatch: false, isPatient };
      this.add(job, this.patient);
    }
    return undefined;
  }

  /** Gives the oldest of the late their chance: one, or a batch of them. False if there is none. */
  readmit(now: number): boolean {
    const count = this.late.first?.errand.batch ? MAX_BATCH_SIZE : 1;
    const jobs = Array.from({ length: Math.min(count, this.late.size) }, () => this.late.shift() as Job);
    for (const job of jobs) {
      job.ticket.startedAt = now;
      this.add(job);
    }
    return jobs.length > 0;
  }

  drain(): Job[] {
    const jobs: Job[] = [];
    for (const queue of [...this.#all, this.late]) while (queue.size > 0) jobs.push(queue.shift() as Job);
    return jobs;
  }

  #companyFor(
    first: Job,
    queue: Heap<Job>,
    nameOf: (request: unknown) => string,
    isTooLate: (job: Job) => boolean,
  ): Job[] {
    const jobs = [first];
    const names = new Set([nameOf(first.request)]);
    while (queue.size > 0 && jobs.length < first.largestBatch) {
      const job = queue.shift() as Job;
      if (isTooLate(job)) continue;
      if (names.add(nameOf(job.request)).size > jobs.length) jobs.push(job);
      else this.add(job, this.alone);
    }
    return jobs;
  }

  #oldest(mayBePatient: boolean): Heap<Job> | undefined {
    let oldest: Heap<Job> | undefined;
    for (const queue of this.#all) {
      if (!queue.first || (queue === this.patient && !mayBePatient)) continue;
      if (!oldest?.first || queue.first.rank < oldest.first.rank) oldest = queue;
    }
    return oldest;
  }

  #queueOf(errand: Errand<unknown, unknown>): Heap<Job> {
    if (!errand.batch) return this.alone;
    let queue = this.#batches.get(errand);
    if (!queue) {
      queue = new Heap();
      this.#batches.set(errand, queue);
      this.#all.push(queue);
    }
    return queue;
  }
}
