import { seededRandom } from '../../src/stress/random.js';

const realImmediate = setImmediate;

/** One simulated process: its timers and its replies wait while it is suspended. */
export class Process {
  resumesAt = 0;
  suspendedMs = 0;
}

class Timer {
  isRef = true;

  constructor(at, run, owner) {
    Object.assign(this, { at, run, owner });
  }

  ref() {
    return Object.assign(this, { isRef: true });
  }

  unref() {
    return Object.assign(this, { isRef: false });
  }
}

/** Stands in for the timers, the clock and `Math.random`, so that a seed decides everything. */
export class VirtualTime {
  now = 0;
  /** The process whose code runs now. What it schedules is its own. */
  current: Process | undefined;
  /** The soonest comes last. */
  #timers: Timer[] = [];

  constructor(seed: number) {
    this.random = seededRandom(seed, 1, 2);
  }

  between(low: number, high: number) {
    return low + this.random() * (high - low);
  }

  chance(probability: number) {
    return this.random() < probability;
  }

  pick(choices) {
    return choices[Math.floor(this.random() * choices.length)];
  }

  /** With no owner it happens outside every process, as in a database. */
  after(ms: number, run: () => void, owner?: Process) {
    return this.#insert(new Timer(this.now + ms, run, owner));
  }

  cancel(timer) {
    const index = this.#timers.lastIndexOf(timer);
    if (index >= 0) this.#timers.splice(index, 1);
  }

  suspend(process: Process, ms: number) {
    if (process.resumesAt > this.now) return;
    process.resumesAt = this.now + ms;
    process.suspendedMs += ms;
  }

  timersOf(process: Process) {
    return this.#timers.filter(({ owner }) => owner === process);
  }

  async runFor(ms: number) {
    const end = this.now + ms;
    for (;;) {
      // Lets every promise go on that can.
      await new Promise(realImmediate);
      if (!(this.#timers.at(-1)?.at <= end)) break;
      const timer = this.#timers.pop();
      this.now = timer.at;
      this.current = timer.owner;
      if (timer.owner?.resumesAt > this.now) this.#insert(Object.assign(timer, { at: timer.owner.resumesAt }));
      else timer.run();
    }
    this.now = end;
  }

  async install(scenario) {
    const replaced = [
      [globalThis, 'setTimeout', (run, ms) => this.after(Math.max(1, ms), run, this.current)],
      [globalThis, 'clearTimeout', (timer) => timer && this.cancel(timer)],
      [performance, 'now', () => this.now],
      [Math, 'random', this.random],
    ].map(([holder, key, fake]) => {
      const real = holder[key];
      holder[key] = fake;
      return () => Object.assign(holder, { [key]: real });
    });
    try {
      return await scenario();
    } finally {
      for (const restore of replaced) restore();
    }
  }

  #insert(timer: Timer) {
    let [low, high] = [0, this.#timers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#timers[middle].at > timer.at) low = middle + 1;
      else high = middle;
    }
    this.#timers.splice(low, 0, timer);
    return timer;
  }
}
