import { closed } from '../../errors.js';
import { WORK_ENDS_WITH_REQUEST } from '../../runtime.js';
import type { Attempt } from '../frame-store.js';
import type { Connector, Session } from './dialect.js';

export const POOL_SIZE = 8;

/**
 * The allocator's own connections. The drivers' pools will not do: this one must drop a connection in
 * mid-query, never hold the process open, and send on an idle connection without yielding, so that a
 * prefetch leaves even while the caller's loop keeps the thread.
 */
export class Pool {
  readonly #connector: Connector;
  readonly #idle: { session: Session; since: number }[] = [];
  readonly #busy = new Set<Session>();
  readonly #queue = new Set<() => void>();
  readonly #closing = new Set<Promise<void>>();
  #slotsTaken = 0;
  #sweeper: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(connector: Connector) {
    this.#connector = connector;
  }

  async use<T>(attempt: Attempt, work: (session: Session) => Promise<T>): Promise<T> {
    if (this.#slotsTaken < POOL_SIZE) this.#slotsTaken++;
    else await this.#waitForSlot(attempt);
    let session: Session | undefined;
    let holdsSlot = true;
    const release = (): void => {
      if (holdsSlot) this.#releaseSlot();
      holdsSlot = false;
    };
    try {
      if (this.#closed) throw closed();
      attempt.onAbandon(() => {
        if (session && holdsSlot) {
          this.#discard(session);
          // What silenced one connection has most likely silenced those that lay idle beside it.
          this.#dropIdle(Number.POSITIVE_INFINITY);
        }
        // Not left to the code below, which in workerd may never go on.
        release();
      });
      if (!holdsSlot) throw closed();
      session = this.#takeIdle() ?? (await this.#connect(attempt));
      this.#busy.add(session);
      if (!holdsSlot || this.#closed) throw closed();
      const result = await work(session);
      if (this.#busy.delete(session)) this.#rest(session);
      return result;
    } catch (error) {
      if (session?.survives?.(error) && this.#busy.delete(session)) this.#rest(session);
      else if (session) this.#discard(session);
      throw error;
    } finally {
      release();
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#sweeper);
    for (const session of this.#busy) this.#discard(session);
    this.#dropIdle(Number.POSITIVE_INFINITY);
    await Promise.all(this.#closing);
    this.#connector.close?.();
  }

  async #connect(attempt: Attempt): Promise<Session> {
    attempt.suspect?.(
      `${this.#connector.label} has not let idframe in. Check that it is running and reachable, that the port is right, and any pooler between.`,
    );
    const session = await this.#connector.connect(attempt);
    attempt.suspect?.(undefined);
    return session;
  }

  #waitForSlot(attempt: Attempt): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#queue.add(resolve);
      attempt.onAbandon(() => this.#queue.delete(resolve) && reject(closed()));
    });
  }

  #releaseSlot(): void {
    for (const wake of this.#queue) {
      this.#queue.delete(wake);
      wake();
      return;
    }
    this.#slotsTaken--;
  }

  #takeIdle(): Session | undefined {
    for (let entry = this.#idle.pop(); entry; entry = this.#idle.pop()) {
      entry.session.keepProcessAlive?.(true);
      // In a frozen process no sweep has run, and the far end may have forgotten the connection long ago.
      const isFresh = performance.now() - entry.since < this.#connector.idleMs;
      if (isFresh && entry.session.alive) return entry.session;
      this.#end(entry.session);
    }
    return undefined;
  }

  #rest(session: Session): void {
    if (WORK_ENDS_WITH_REQUEST) {
      this.#end(session);
      return;
    }
    session.keepProcessAlive?.(false);
    this.#idle.push({ session, since: performance.now() });
    this.#scheduleSweep();
  }

  #scheduleSweep(): void {
    const oldest = this.#idle[0];
    if (!oldest || this.#sweeper) return;
    const { idleMs } = this.#connector;
    const sweep = (): void => {
      this.#sweeper = undefined;
      this.#dropIdle(performance.now() - idleMs);
      this.#scheduleSweep();
    };
    this.#sweeper = setTimeout(sweep, Math.max(1, oldest.since + idleMs - performance.now())).unref();
  }

  #dropIdle(restingBefore: number): void {
    for (let oldest = this.#idle[0]; oldest && oldest.since <= restingBefore; oldest = this.#idle[0]) {
      this.#idle.shift();
      this.#end(oldest.session);
    }
  }

  #discard(session: Session): void {
    if (this.#busy.delete(session)) this.#end(session);
  }

  #end(session: Session): void {
    // In workerd, even closing throws if the socket is another request's.
    const ending = new Promise<void>((resolve) => resolve(session.close())).catch(() => {});
    this.#closing.add(ending);
    void ending.then(() => this.#closing.delete(ending));
  }
}
