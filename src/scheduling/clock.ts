import { WORK_ENDS_WITH_REQUEST } from '../runtime.js';
import { Heap, type Ranked } from './heap.js';

const TICK_MS = 250;
/** A tick this late means that the process was suspended, or its thread blocked. */
const SUSPENDED_AFTER_MS = 500;
const REQUEST_POLL_MS = 5;
/** No two deadlines are equal, so that they also give the order of their calls. */
const DEADLINE_STEP_MS = 1e-5;

/** Its rank is the time at which it rings. */
export interface Alarm extends Ranked {
  readonly holdsProcess: boolean;
  ring(): void;
}

/**
 * One allocator's time limits, on one timer. Its time stands still while the process is suspended, so a call that wakes
 * up has as long left as it had before.
 */
export class Clock {
  readonly timeoutMs: number;
  /** False with `prefetch: false`, where neither work nor a timer may outlive its call. */
  readonly allowsBackgroundWork: boolean;
  readonly onResume = new Set<() => void>();
  isClosed = false;
  readonly #alarms = new Heap<Alarm>();
  #timer: NodeJS.Timeout | undefined;
  #tickAt = Number.POSITIVE_INFINITY;
  #suspendedMs = 0;
  #hasResumed = false;
  #holders = 0;
  #lastDeadline = 0;

  constructor(timeoutMs: number, allowsBackgroundWork = true) {
    this.timeoutMs = timeoutMs;
    this.allowsBackgroundWork = allowsBackgroundWork;
  }

  now(): number {
    const now = performance.now();
    if (now > this.#tickAt + SUSPENDED_AFTER_MS) {
      this.#suspendedMs += now - this.#tickAt;
      this.#hasResumed = true;
      this.#setTimer(now, 0);
    }
    return now - this.#suspendedMs;
  }

  /** When a call that begins now must end. */
  nextDeadline(): number {
    const time = this.now() + this.timeoutMs;
    // The difference is large only where a test has swapped the clock.
    const isTied = time <= this.#lastDeadline && time > this.#lastDeadline - 100;
    this.#lastDeadline = isTied ? this.#lastDeadline + DEADLINE_STEP_MS : time;
    return this.#lastDeadline;
  }

  /** For time in which a store has blocked the thread. It counts, unlike a suspension. */
  countBlocked(ms: number): void {
    this.#tickAt += ms;
  }

  set(alarm: Alarm): void {
    this.#alarms.add(alarm);
    if (alarm.holdsProcess && this.#holders++ === 0) this.#timer?.ref?.();
    if (alarm.rank + this.#suspendedMs < this.#tickAt) this.#wakeFor(alarm);
  }

  /** A pause never keeps the process alive: a caller's deadline does. */
  after(ms: number, ring: () => void): Alarm {
    const alarm = { rank: this.now() + ms, slot: -1, ring, holdsProcess: false };
    this.set(alarm);
    return alarm;
  }

  /** Where it may, the timer stays until its next tick, which saves setting one for each reservation. */
  cancel(alarm: Alarm): void {
    if (alarm.slot < 0) return;
    this.#alarms.remove(alarm);
    if (alarm.holdsProcess && --this.#holders === 0) this.#timer?.unref?.();
    if (!this.allowsBackgroundWork && this.#alarms.size === 0) this.#clearTimer();
  }

  /** Where no timer outlives its request, each call that waits drives the clock itself. */
  drive<T>(call: Promise<T>): Promise<T> {
    if (!WORK_ENDS_WITH_REQUEST) return call;
    const poll = setInterval(this.#tick, REQUEST_POLL_MS);
    return call.finally(() => clearInterval(poll));
  }

  /** Every deadline and every attempt has an alarm, so this ends them all. */
  close(): void {
    this.isClosed = true;
    this.#ringUpTo(Number.POSITIVE_INFINITY);
    this.#clearTimer();
  }

  readonly #tick = (): void => {
    const now = this.now();
    this.#clearTimer();
    if (this.#hasResumed) {
      this.#hasResumed = false;
      for (const listener of this.onResume) listener();
    }
    this.#ringUpTo(now);
    if (this.#alarms.first) this.#wakeFor(this.#alarms.first);
  };

  #ringUpTo(time: number): void {
    for (let alarm = this.#alarms.first; alarm && alarm.rank <= time; alarm = this.#alarms.first) {
      this.cancel(alarm);
      alarm.ring();
    }
  }

  #wakeFor({ rank }: Alarm): void {
    const real = performance.now();
    this.#setTimer(real, Math.min(rank + this.#suspendedMs - real, TICK_MS));
  }

  #setTimer(real: number, ms: number): void {
    this.#clearTimer();
    this.#tickAt = real + Math.max(0, ms);
    if (WORK_ENDS_WITH_REQUEST) return;
    this.#timer = setTimeout(this.#tick, Math.max(0, Math.ceil(ms)));
    if (this.#holders === 0) this.#timer.unref?.();
  }

  #clearTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#tickAt = Number.POSITIVE_INFINITY;
  }
}
