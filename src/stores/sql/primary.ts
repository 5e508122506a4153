import { closed, IdframeError } from '../../errors.js';
import type { Attempt } from '../frame-store.js';
import { placeOf } from '../url/hosts.js';
import type { Host } from '../url/target.js';
import type { Dialect, Select, Session } from './dialect.js';
import { translate } from './faults.js';

/** How long a host that is silent holds up the choice of one that has answered. */
const ROUND_MS = 500;

export interface Cluster {
  dialect: Dialect;
  label: string;
  hosts: Host[];
  connect(attempt: Attempt, host: Host): Promise<Session>;
  /** Gives the same text for two addresses of one database. */
  identify(select: Select): Promise<string>;
}

interface Candidate {
  host: Host;
  isPending: boolean;
  /** Why it may be silent, where its session can tell. */
  suspected?: string;
  /** Set once the host has proved to take writes. */
  session?: Session;
  /** Why it will not do. */
  verdict?: 'read-only' | IdframeError;
}

/** Connects to whichever of several hosts takes writes. Each new connection looks again, and so follows a failover. */
export function primaryOf(cluster: Cluster): (attempt: Attempt) => Promise<Session> {
  let hasConnected = false;
  return async (attempt) => {
    const session = await new Search(cluster, attempt, hasConnected).run();
    hasConnected = true;
    return session;
  };
}

/** All hosts are asked at once: a dead one then costs no time-out, and two that both take writes are noticed. */
class Search {
  readonly #cluster: Cluster;
  readonly #attempt: Attempt;
  readonly #hasConnected: boolean;
  readonly #candidates: Candidate[];
  readonly #open = new Set<Session>();
  /** When the first primary answered. */
  #foundAt: number | undefined;
  /** What breaks off the connections that are still being made. Undefined once the search is over. */
  #stoppers: (() => void)[] | undefined = [];

  constructor(cluster: Cluster, attempt: Attempt, hasConnected: boolean) {
    this.#cluster = cluster;
    this.#attempt = attempt;
    this.#hasConnected = hasConnected;
    this.#candidates = cluster.hosts.map((host) => ({ host, isPending: false }));
  }

  async run(): Promise<Session> {
    this.#attempt.onAbandon(() => this.#end());
    try {
      const session = await this.#choose();
      this.#open.delete(session);
      this.#attempt.suspect?.(undefined);
      return session;
    } finally {
      this.#end();
    }
  }

  /** While one host is silent the others are asked again, since one of them may be promoted meanwhile. */
  async #choose(): Promise<Session> {
    const asking = new Map<Candidate, Promise<void>>();
    const roundMs = Math.min(ROUND_MS, this.#attempt.timeoutMs / 5);
    while (this.#stoppers) {
      for (const candidate of this.#candidates) if (!candidate.isPending) asking.set(candidate, this.#ask(candidate));
      await within(roundMs, Promise.all(asking.values()));
      if (this.#foundAt) await within(this.#foundAt + roundMs - performance.now(), Promise.all(asking.values()));
      const primaries = this.#candidates.filter(({ session }) => session);
      if (primaries.length > 1) await this.#checkAreOne(primaries);
      if (primaries[0]?.session) return primaries[0].session;
      const failure = this.#failure();
      if (!this.#candidates.some(({ isPending }) => isPending)) throw failure;
      const suspected = this.#candidates.find((candidate) => candidate.isPending && candidate.suspected)?.suspected;
      this.#attempt.suspect?.(suspected ? `${failure.message} ${suspected}` : failure.message);
    }
    throw closed();
  }

  async #ask(candidate: Candidate): Promise<void> {
    const { dialect } = this.#cluster;
    const attempt: Attempt = {
      timeoutMs: this.#attempt.timeoutMs,
      onAbandon: (stop) => (this.#stoppers ? void this.#stoppers.push(stop) : stop()),
      suspect(cause): void {
        candidate.suspected = cause;
      },
    };
    let session: Session | undefined;
    candidate.isPending = true;
    candidate.suspected = undefined;
    try {
      session = await this.#cluster.connect(attempt, candidate.host);
      this.#open.add(session);
      const [row] = this.#stoppers ? await session.select(dialect.readOnlyQuery, attempt) : [];
      if (row?.[0] === '0') {
        candidate.session = session;
        this.#foundAt ??= performance.now();
      } else candidate.verdict = 'read-only';
    } catch (error) {
      candidate.verdict = translate({ dialect, label: placeOf(candidate.host) }, error, this.#hasConnected);
    }
    candidate.isPending = false;
    if (session && !candidate.session && this.#open.delete(session)) void session.close();
  }

  async #checkAreOne(primaries: Candidate[]): Promise<void> {
    const identities = await Promise.all(
      primaries.map(({ session }) =>
        this.#cluster.identify((query) => (session as Session).select(query, this.#attempt)),
      ),
    );
    if (new Set(identities).size === 1) return;
    const places = primaries.map(({ host }) => placeOf(host)).join(' and ');
    throw new IdframeError(
      'UNAVAILABLE',
      `${this.#cluster.label} has more than one primary: ${places} take writes, and each would issue the same IDs. Make every replica read-only, or list only the hosts of one cluster.`,
    );
  }

  #failure(): IdframeError {
    const verdicts = this.#candidates.map(({ verdict }) => verdict);
    const errors = verdicts.filter((verdict) => verdict instanceof IdframeError);
    // A host that let us in shows that another's refusal is that host's own trouble.
    const refusal = verdicts.includes('read-only') ? undefined : errors.find(({ code }) => code !== 'UNAVAILABLE');
    if (refusal) return refusal;
    const reasons = this.#candidates.map(({ host, verdict }) =>
      verdict instanceof IdframeError
        ? verdict.message.replace(/\. [A-Z].*/s, '')
        : `${placeOf(host)} ${verdict ? 'is read-only' : 'does not answer'}`,
    );
    return new IdframeError(
      'UNAVAILABLE',
      `${this.#cluster.label} has no primary: ${reasons.join('; ')}. Check that every host is listed, and that one has been promoted.`,
      { cause: errors[0], retryable: errors.length < verdicts.length || errors.some(({ retryable }) => retryable) },
    );
  }

  #end(): void {
    const stoppers = this.#stoppers ?? [];
    this.#stoppers = undefined;
    for (const stop of stoppers) stop();
    for (const session of this.#open) void session.close();
    this.#open.clear();
  }
}

function within(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.max(0, ms));
    void work.then(() => resolve(clearTimeout(timer)));
  });
}
