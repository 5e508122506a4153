import type { Context } from './context.js';
import type { SequenceSettings } from './options.js';
import { RefillLoop } from './refill-loop.js';
import { type Memory, Row } from './row.js';

/** The sequences of one table that are in memory, one for each name. */
export class OpenSequences {
  readonly context: Context;
  readonly #open = new Map<string, RefillLoop>();
  /** What was known of forgotten sequences that are refused. */
  readonly #refused = new Map<string, Memory>();

  constructor(context: Context) {
    this.context = context;
  }

  get(name: string): RefillLoop | undefined {
    return this.#open.get(name);
  }

  add(name: string, settings: SequenceSettings): RefillLoop {
    const loop = new RefillLoop(new Row(name, settings, this.context, this.#refused.get(name)));
    this.#refused.delete(name);
    this.#open.set(name, loop);
    return loop;
  }

  /** False, changing nothing, while a call waits on it. */
  forget(name: string): boolean {
    const loop = this.#open.get(name);
    if (!loop) return true;
    if (!loop.isIdle) return false;
    loop.end();
    this.#open.delete(name);
    if (loop.row.memory.refusal) this.#refused.set(name, loop.row.memory);
    return true;
  }

  reset(): void {
    this.#refused.clear();
    for (const loop of this.#open.values()) {
      loop.resets++;
      loop.reset();
    }
  }

  close(): void {
    for (const loop of this.#open.values()) loop.end();
  }
}
