import { setTimeout as sleep } from 'node:timers/promises';
import type { Sequences } from './sequences.js';

export type Status = 'ready' | 'degraded' | 'unavailable' | 'draining';

const PROBE_TIMEOUT_MS = 2000;
/** The probe needs no token, so it must not be a way to load the database. */
const FRESH_MS = 250;

/** Whether this replica can serve. */
export class Readiness {
  draining = false;
  readonly #sequences: Sequences;
  #probe: { answer: Promise<boolean>; staleAt: number } | undefined;

  constructor(sequences: Sequences) {
    this.#sequences = sequences;
  }

  async assess(): Promise<{ status: Status; database: 'up' | 'down' }> {
    const isUp = await this.#databaseIsUp();
    const stats = [...this.#sequences.inUse.values()].map((sequence) => sequence.stats());
    const database = isUp ? 'up' : 'down';
    if (this.draining) return { status: 'draining', database };
    // One sequence that is refused or used up is so on every replica, and no reason to stop serving the rest.
    if (isUp)
      return {
        status: stats.some(({ failing, lastError }) => failing && !lastError?.retryable) ? 'degraded' : 'ready',
        database,
      };
    const ridesItOut = stats.length > 0 && stats.every(({ buffered }) => buffered > 0);
    return { status: ridesItOut ? 'degraded' : 'unavailable', database };
  }

  #databaseIsUp(): Promise<boolean> {
    if (this.#probe && performance.now() < this.#probe.staleAt) return this.#probe.answer;
    const check = this.#sequences.ids.check().then(
      () => true,
      () => false,
    );
    const probe = {
      answer: Promise.race([check, sleep(PROBE_TIMEOUT_MS, false, { ref: false })]),
      staleAt: Number.POSITIVE_INFINITY,
    };
    void probe.answer.then(() => {
      probe.staleAt = performance.now() + FRESH_MS;
    });
    this.#probe = probe;
    return probe.answer;
  }
}
