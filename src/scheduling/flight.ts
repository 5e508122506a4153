import type { Attempt } from '../stores/frame-store.js';
import type { Alarm } from './clock.js';
import type { Job } from './errand.js';

/** One attempt at the store, for one job or for a batch of them. */
export class Flight implements Attempt {
  readonly timeoutMs: number;
  readonly jobs: readonly Job[];
  /** Flights are numbered as they leave. */
  readonly number: number;
  readonly isPatient: boolean;
  /** On the allocator's clock. */
  readonly startedAt: number;
  /** On the machine's clock, which runs on while the process is frozen. */
  readonly realDeadline: number;
  alarm: Alarm | undefined;
  suspected: string | undefined;
  #wanted: number;
  /** Undefined once abandoned. */
  #listeners: (() => void)[] | undefined = [];

  constructor(jobs: readonly Job[], number: number, isPatient: boolean, timeoutMs: number, now: number) {
    this.jobs = jobs;
    this.number = number;
    this.isPatient = isPatient;
    this.timeoutMs = timeoutMs;
    this.startedAt = now;
    this.realDeadline = performance.now() + timeoutMs;
    this.#wanted = jobs.length;
  }

  get isWanted(): boolean {
    return this.#wanted > 0;
  }

  remove(): void {
    this.#wanted--;
  }

  onAbandon(listener: () => void): void {
    if (this.#listeners) this.#listeners.push(listener);
    else listener();
  }

  suspect(cause: string | undefined): void {
    this.suspected = cause;
  }

  abandon(): void {
    const listeners = this.#listeners ?? [];
    this.#listeners = undefined;
    for (const listener of listeners) listener();
  }
}
