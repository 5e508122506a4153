import { closed } from '../errors.js';
import type { Deadline } from './deadline.js';

/** Work that several calls wait for, each within its own deadline. It has the time of the first, but not its signal. */
export class SharedWork<T> {
  #current: { deadline: Deadline; result: Promise<T>; callers: number } | undefined;

  async join(caller: Deadline, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    for (;;) {
      caller.throwIfEnded();
      if (!this.#current || this.#current.deadline.isEnded) {
        const deadline = caller.fork();
        this.#current = { deadline, result: work(deadline).finally(() => deadline.end()), callers: 0 };
      }
      const shared = this.#current;
      shared.callers++;
      try {
        return await caller.waitFor(shared.result, shared.deadline);
      } catch (error) {
        // One who came later has time left, and starts it again.
        if (caller.isEnded || !shared.deadline.whyExpired) throw error;
      } finally {
        if (--shared.callers === 0 && !caller.clock.allowsBackgroundWork) shared.deadline.end(closed());
        if (shared === this.#current && shared.deadline.isEnded) this.#current = undefined;
      }
    }
  }
}
