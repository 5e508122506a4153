import { setTimeout as sleep } from 'node:timers/promises';
import { IdframeError } from '../../errors.js';
import type { Finding } from '../frame-store.js';
import type { Select } from '../sql/dialect.js';
import { replicationFinding } from '../sql/findings.js';
import { raw } from '../sql/fragment.js';
import { countStandbys, type Standbys } from './health.js';

const LONGEST_POLL_MS = 25;

/** Holds a commit back from use until enough standbys have it on disk. */
export class ReplicaWait {
  readonly #wanted: number;

  constructor(wanted: number) {
    this.#wanted = wanted;
  }

  /** Runs before a connection's first write, so that retries against missing standbys burn no frames. */
  async checkPossible(select: Select): Promise<void> {
    this.#check(await countStandbys(select));
  }

  /** Runs after the commit, and on its connection, so the position that it reads is at or past the commit's. */
  async confirm(select: Select, deadline: number): Promise<void> {
    const [[position] = []] = await select(raw('SELECT pg_current_wal_flush_lsn()'));
    for (let pollMs = 1; ; pollMs = Math.min(LONGEST_POLL_MS, pollMs * 2)) {
      const standbys = await countStandbys(select, String(position));
      if (standbys.flushed >= this.#wanted) return;
      this.#check(standbys);
      if (performance.now() >= deadline) {
        throw new IdframeError(
          'UNAVAILABLE',
          `waitForReplicas is ${this.#wanted}, but only ${standbys.flushed} standby(s) flushed the commit in time. Check their lag in pg_stat_replication.`,
        );
      }
      await sleep(pollMs);
    }
  }

  async inspect(select: Select): Promise<Finding[]> {
    const standbys = await countStandbys(select);
    const problem = this.#problemWith(standbys);
    if (problem) return replicationFinding('danger', problem.message, problem.cure);
    if (standbys.connected === this.#wanted)
      return replicationFinding('ok', 'Frames wait for every connected standby.');
    const message = `Frames wait for ${this.#wanted} of ${standbys.connected} standbys.`;
    return replicationFinding('warning', message, 'In a failover, promote the standby that is furthest ahead.');
  }

  #check(standbys: Standbys): void {
    const problem = this.#problemWith(standbys);
    if (!problem) return;
    throw new IdframeError(standbys.visible ? 'UNAVAILABLE' : 'UNAUTHORIZED', `${problem.message} ${problem.cure}`);
  }

  #problemWith({ visible, connected }: Standbys): { message: string; cure: string } | undefined {
    if (!visible) {
      return {
        message: 'waitForReplicas needs to read pg_stat_replication, and this account may not.',
        cure: 'Run GRANT pg_read_all_stats TO the account.',
      };
    }
    if (connected >= this.#wanted) return undefined;
    return {
      message: `waitForReplicas is ${this.#wanted}, but ${connected} standby(s) are connected.`,
      cure: 'Start the missing ones, or lower waitForReplicas.',
    };
  }
}
