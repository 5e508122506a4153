import { WORK_ENDS_WITH_REQUEST } from '../runtime.js';
import { Heap, type Ranked } from './heap.js';

const TICK_MS = 250;
/** A tick this late means that the process was frozen, or its thread blocked. */
const FROZEN_AFTER_MS = 500;
const REQUEST_POLL_MS = 5;

export interface Alarm extends Ranked {
  readonly ring: () => void;
  readonly holdsProcess: boolean;
}

/**
 * One allocator's time limits, on one timer. Its time stands still while the process is frozen, so a call that wakes
 * up has as long left as it had before.
 */
export class Clock {
  /** Told after a freeze. */
  readonly onThaw = new Set<() => void>();
  readonly #alarms = new Heap<Alarm>();
  readonly #lingers: boolean;
  #timer: NodeJS.Timeout | undefined;
  #tickAt = Number.POSITIVE_INFINITY;
  #frozenMs = 0;
  #thawed = false;
  #holders = 0;

  /** A timer that lingers for one tick after the last alarm saves setting one for each reservation. */
  constructor(lingers = true) {
    this.#lingers = lingers;
  }

  now(): number {
    const now = performance.now();
    if (now > this.#tickAt + FROZEN_AFTER_MS) {
      this.#frozenMs += now - this.#tickAt;
      this.#thawed = true;
      this.#setTimer(now, 0);
    }
    return now - this.#frozenMs;
  }

  /** `time` is on this clock, and `now` has just been read from it. */
  at(time: number, now: number, ring: () => void, holdsProcess = true): Alarm {
    const alarm = { rank: time, slot: -1, ring, holdsProcess };
    this.#alarms.add(alarm);
    if (holdsProcess && this.#holders++ === 0) this.#timer?.ref?.();
    const wait = Math.min(time - now, TICK_MS);
    if (now + this.#frozenMs + wait < this.#tickAt) this.#setTimer(now + this.#frozenMs, wait);
    return alarm;
  }

  after(ms: number, ring: () => void, holdsProcess = true): Alarm {
    const now = this.now();
    return this.at(now + ms, now, ring, holdsProcess);
  }

  cancel(alarm: Alarm | undefined): void {
    if (!alarm || alarm.slot < 0) return;
    this.#alarms.remove(alarm);
    if (alarm.holdsProcess && --this.#holders === 0) this.#timer?.unref?.();
    if (!this.#lingers && this.#alarms.size === 0) this.#clearTimer();
  }

  /** Where no timer outlives its request, each call that waits drives the clock itself. */
  attend<T>(call: Promise<T>): Promise<T> {
    if (!WORK_ENDS_WITH_REQUEST) return call;
    const poll = setInterval(this.#tick, REQUEST_POLL_MS);
    return call.finally(() => clearInterval(poll));
  }

  stop(): void {
    while (this.#alarms.first) this.cancel(this.#alarms.first);
    this.#clearTimer();
  }

  readonly #tick = (): void => {
    const now = this.now();
    this.#clearTimer();
    if (this.#thawed) {
      this.#thawed = false;
      for (const listener of this.onThaw) listener();
    }
    for (let alarm = this.#alarms.first; alarm && alarm.rank <= now; alarm = this.#alarms.first) {
      this.cancel(alarm);
      alarm.ring();
    }
    const next = this.#alarms.first;
    if (!next) return;
    const real = performance.now();
    this.#setTimer(real, Math.min(next.rank + this.#frozenMs - real, TICK_MS));
  };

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
