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
    return { status: this.draining ? 'draining' : this.#status(isUp), database: isUp ? 'up' : 'down' };
  }

  #status(databaseIsUp: boolean): Status {
    const inUse = [...this.#sequences.inUse.values()].map((sequence) => ({ sequence, ...sequence.stats() }));
    const empty = inUse.filter(({ buffered }) => buffered === 0);
    if (!databaseIsUp) return inUse.length > 0 && empty.length === 0 ? 'degraded' : 'unavailable';
    const failing = empty.filter((entry) => entry.failing);
    // A sequence that is refused or used up is no reason to take the replica away from the others, or from its admin.
    const starving = failing.filter(
      ({ lastError }) => lastError?.code === 'UNAVAILABLE' || lastError?.code === 'UNAUTHORIZED',
    );
    // Starts a refill, and takes nothing. Once traffic has been turned away, nothing else would.
    for (const { sequence } of starving) sequence.tryNext();
    if (failing.length === 0) return 'ready';
    return starving.length === inUse.length ? 'unavailable' : 'degraded';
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
