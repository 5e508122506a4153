import { closed, IdframeError } from '../errors.js';
import type { Alarm, Clock } from './clock.js';
import { checkSignal, onAbort } from './signals.js';

const FIRST_BACKOFF_MS = 10;
const LONGEST_BACKOFF_MS = 1000;
const NO_ANSWER = 'The store has not answered. Check that it is running, or raise timeoutMs.';

/** Doubles with each failure. Half of it is random, so that clients which failed together do not return together. */
export function backoffMs(failures: number): number {
  const ceiling = Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (failures - 1));
  return ceiling / 2 + (Math.random() * ceiling) / 2;
}

/** An attempt that the process slept through, which says nothing about the store. */
export class ProcessSuspended extends IdframeError {
  constructor() {
    super('UNAVAILABLE', 'The process was suspended while it waited for the store.');
  }
}

/** What a call waits for at the moment: a request, its turn on a sequence, or a pause. */
export interface Step {
  /** The deadline has ended, so the step must reject with this. */
  cancel(error: unknown): void;
  /** Why it is taking so long. */
  whyLate?(): IdframeError | undefined;
}

export interface DeadlineOwner {
  /** Starts the message of a time-out, as in "Could not list the sequences". */
  describe(): string;
  /** A callback and no promise, since in workerd those of an ended request never go on. */
  deadlineEnded?(deadline: Deadline): void;
}

/**
 * The time limit of one call or one refill, which all its steps share. This is where a call times out: the clock
 * rings, and the step that it waits for is cancelled. An abort and `close()` end it in the same way.
 */
export class Deadline implements Alarm {
  /** On the allocator's clock. */
  expiresAt: number;
  slot = -1;
  readonly clock: Clock;
  readonly holdsProcess: boolean;
  step: Step | undefined;
  /** Tries that have failed in a row. */
  failures = 0;
  /** Whether a failed attempt would be followed by another. */
  mayRetry = false;
  isEnded = false;
  /** Set once it has run out: the likeliest cause. */
  whyExpired: IdframeError | undefined;
  /** For a call that is nothing but one step, which then ends it. A waiting `next()` then needs no async function. */
  endsWithStep = false;
  readonly #owner: DeadlineOwner;
  #stopListening: (() => void) | undefined;
  #lastFailure: IdframeError | undefined;
  #error: unknown;

  constructor(clock: Clock, time: number, owner: DeadlineOwner, holdsProcess: boolean) {
    this.clock = clock;
    this.expiresAt = time;
    this.holdsProcess = holdsProcess;
    this.#owner = owner;
    clock.set(this);
  }

  get rank(): number {
    return this.expiresAt;
  }

  /** For a public call, which must end it. */
  static begin(clock: Clock, owner: DeadlineOwner, signal: AbortSignal | undefined): Deadline {
    checkSignal(signal);
    if (clock.isClosed) throw closed();
    const deadline = new Deadline(clock, clock.nextDeadline(), owner, true);
    if (signal) deadline.#stopListening = onAbort(signal, () => deadline.end(signal.reason));
    return deadline;
  }

  /** Runs a public call. All that `work` awaits must be a step of the deadline. */
  static call<T>(
    clock: Clock,
    describe: () => string,
    signal: AbortSignal | undefined,
    work: (deadline: Deadline) => Promise<T>,
  ): Promise<T> {
    const run = async (): Promise<T> => {
      const deadline = Deadline.begin(clock, { describe }, signal);
      try {
        return await work(deadline);
      } finally {
        deadline.end();
      }
    };
    return clock.drive(run());
  }

  /** The same time, for work that other calls may come to wait for. */
  fork(): Deadline {
    return new Deadline(this.clock, this.expiresAt, this.#owner, false);
  }

  extendTo(time: number): void {
    if (time <= this.expiresAt || this.isEnded) return;
    this.clock.cancel(this);
    this.expiresAt = time;
    this.clock.set(this);
  }

  /** Comes before each step, and gives the time. It does not wait for the timer, which a busy thread delays. */
  throwIfEnded(): number {
    const now = this.clock.now();
    if (now >= this.expiresAt) this.ring();
    if (this.isEnded) throw this.#error ?? closed();
    return now;
  }

  /** Tries again for as long as the failure is a passing one. */
  async retry<T>(work: () => Promise<T>): Promise<T> {
    for (this.mayRetry = true; ; ) {
      try {
        const result = await work();
        this.failures = 0;
        this.#lastFailure = undefined;
        return result;
      } catch (error) {
        await this.backOff(error);
      }
    }
  }

  /** Pauses before the next try. Throws if there is to be none. */
  async backOff(error: unknown): Promise<void> {
    if (this.isEnded) throw this.#error ?? error;
    if (!(error instanceof IdframeError && error.retryable)) throw error;
    if (error instanceof ProcessSuspended) return;
    this.#lastFailure = error;
    await this.sleep(backoffMs(++this.failures));
  }

  async sleep(ms: number): Promise<void> {
    let alarm: Alarm | undefined;
    await this.waitFor(new Promise<void>((resolve) => (alarm = this.clock.after(ms, resolve)))).finally(
      () => alarm && this.clock.cancel(alarm),
    );
  }

  /** Makes a step of any promise. `other` is the deadline of the work behind it. */
  waitFor<T>(promise: Promise<T>, other?: Deadline): Promise<T> {
    return new Promise((resolve, reject) => {
      promise.then(resolve, reject);
      this.throwIfEnded();
      this.step = { cancel: reject, whyLate: () => other?.whyLate() };
    });
  }

  whyLate(): IdframeError | undefined {
    return this.whyExpired ?? this.#lastFailure ?? this.step?.whyLate?.();
  }

  ring(): void {
    if (this.isEnded) return;
    if (this.clock.isClosed) {
      this.end(closed());
      return;
    }
    const why = this.whyLate() ?? new IdframeError('UNAVAILABLE', NO_ANSWER);
    const message = `${this.#owner.describe()} within ${this.clock.timeoutMs} ms. ${why.message}`;
    this.whyExpired = why;
    this.end(new IdframeError('UNAVAILABLE', message, { cause: why.cause ?? why }));
  }

  end(error?: unknown): void {
    if (this.isEnded) return;
    this.isEnded = true;
    this.#error = error;
    this.clock.cancel(this);
    this.step?.cancel(error);
    this.step = undefined;
    this.#stopListening?.();
    this.#owner.deadlineEnded?.(this);
  }
}
