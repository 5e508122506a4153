import { IdframeError, memoryStore } from '../../src/index.js';
import { lesser } from '../../src/limits.js';

const LOCK_WAIT_MS = 2000;
const SINGLES = ['reserve', 'create', 'advance', 'read', 'claim'];

/** What each operation does to a table, a Map of rows. A result that is no answer is the code of an error. */
const EFFECTS = {
  reserve(rows, name, { size, max, widenUpTo = 0 }) {
    const row = rows.get(name);
    if (!row) return 'NOT_FOUND';
    const first = row.next;
    const last = lesser(first + BigInt(Math.max(size, Math.min(row.frameSize, widenUpTo)) - 1), lesser(max, row.max));
    if (last < first) return 'EXHAUSTED';
    row.next = last + 1n;
    return { first, last, frameSize: row.frameSize, max: row.max };
  },
  create: (rows, name, { start = 1n, frameSize = 50, max }) =>
    !rows.has(name) && Boolean(rows.set(name, { name, next: start, frameSize, max })),
  advance(rows, name, to) {
    const row = rows.get(name);
    if (!row) return 'NOT_FOUND';
    if (row.next < to) row.next = to;
    return true;
  },
  read: (rows, name) => (rows.has(name) ? { ...rows.get(name) } : 'missing'),
  claim(rows, name, { from, to, inOrder }) {
    if (EFFECTS.create(rows, name, { start: to })) return 'new';
    const previous = rows.get(name).next;
    if (previous >= from || !inOrder) EFFECTS.advance(rows, name, to);
    return previous;
  },
};

/**
 * A database on virtual time. It works on `workers` statements at once, each for `statementMs` and `rowMs` a row.
 * The rest wait inside it, and are carried out even if their caller has gone.
 */
export class FakeDatabase {
  tables = { sequences: new Map(), series: new Map() };
  /** The chance that a statement meets a fault, and how long a slow one may take. */
  faults = { chance: 0, longestDelayMs: 0 };
  makesMissingRows = true;
  missingRowsAreFree = false;
  #lockedUntil = new Map();
  #freeAt;

  constructor(time, { workers = 4, statementMs = 1, rowMs = 0, latencyMs = 1, connectMs = 5 } = {}) {
    Object.assign(this, { time, statementMs, rowMs, latencyMs, connectMs });
    this.#freeAt = Array(workers).fill(0);
  }

  lock(name, ms) {
    this.#lockedUntil.set(name, this.time.now + ms);
  }

  unlockAll() {
    this.#lockedUntil.clear();
  }

  /** Gives a function that sets the database back to now. */
  backUp() {
    const copy = structuredClone(this.tables);
    return () => Object.assign(this, { tables: structuredClone(copy) });
  }

  /** A store of one process. Its `usage` shows what the process did with it. */
  connect(process, { batches = false, claims = true, concurrency, heedsNoWait = true } = {}) {
    const usage = { open: new Set(), mostOpen: 0, idle: 0, connections: 0, calls: 0, callsAfterClose: 0 };
    const storeOn = (table) => {
      const send = (kind, members, attempt, isBatch) =>
        this.#send({ process, usage, table, kind, members, attempt, isBatch, noWait: heedsNoWait && attempt.noWait });
      // Spread for its mark, by which series know that they may keep their definitions in memory.
      const store = { ...memoryStore(), concurrency, usage, claim: undefined };
      for (const kind of claims ? SINGLES : SINGLES.slice(0, -1)) {
        store[kind] = async (name, ...rest) => {
          const [answer] = await send(kind, [{ name, request: rest[0] }], rest.at(-1), false);
          if (answer === 'NOT_FOUND' || answer === 'EXHAUSTED') throw new IdframeError(answer, `${name}: ${answer}`);
          return answer === 'missing' ? undefined : answer;
        };
        if (!batches || kind === 'advance') continue;
        store[`${kind}Many`] = async (members, attempt) => {
          const answers = await send(
            kind,
            kind === 'read' ? members.map((name) => ({ name })) : members,
            attempt,
            true,
          );
          return answers.map((answer) =>
            answer === 'NOT_FOUND' ? 'missing' : answer === 'EXHAUSTED' ? undefined : answer,
          );
        };
      }
      return Object.assign(store, { inOneStep: this.makesMissingRows ? { ...store } : undefined });
    };
    const series = storeOn('series');
    const close = async () => void Object.assign(usage, { isClosed: true });
    return Object.assign(storeOn('sequences'), { sibling: () => series, close });
  }

  #send(statement) {
    const { time } = this;
    const { process, usage, attempt } = statement;
    usage.calls++;
    if (usage.isClosed) usage.callsAfterClose++;
    usage.mostOpen = Math.max(usage.mostOpen, usage.open.add(statement).size);
    // An abandoned attempt takes its connection with it.
    attempt.onAbandon(() => usage.open.delete(statement));
    const connectMs = usage.idle > 0 ? 0 : this.connectMs;
    if (usage.idle > 0) usage.idle--;
    else usage.connections++;
    const fault = time.chance(this.faults.chance) && time.pick(['refused', 'in doubt', 'lost', 'slow in', 'slow out']);
    const delay = (when) => this.latencyMs / 2 + (fault === when ? time.between(0, this.faults.longestDelayMs) : 0);
    return new Promise((resolve, reject) => {
      const reply = (outcome) => {
        const arrive = () => {
          if (usage.open.delete(statement)) usage.idle++;
          if (outcome instanceof Error) reject(outcome);
          else resolve(outcome);
        };
        if (fault !== 'lost') time.after(delay('slow out'), arrive, process);
      };
      const commit = () => {
        const answers = this.#apply(statement);
        reply(fault === 'in doubt' ? new Error('connection reset') : answers);
      };
      time.after(connectMs + delay('slow in'), () =>
        fault === 'refused' ? reply(new Error('connection refused')) : this.#work(statement, commit, reply),
      );
    });
  }

  #work(statement, commit, fail) {
    const { time } = this;
    const { table, kind, members, attempt, isBatch, noWait } = statement;
    const isFree = ({ name }) => this.missingRowsAreFree && kind !== 'create' && !this.tables[table].has(name);
    const worked = members.filter((member) => !isFree(member));
    const worker = this.#freeAt.indexOf(Math.min(...this.#freeAt));
    this.#freeAt[worker] = Math.max(this.#freeAt[worker], time.now) + this.statementMs + this.rowMs * worked.length;
    time.after(this.#freeAt[worker] - time.now, () => {
      const lockedMs = isBatch ? 0 : this.#lockedMs(kind, members[0].name);
      const patienceMs = noWait ? 0 : Math.min(LOCK_WAIT_MS, attempt.timeoutMs * 0.8);
      if (lockedMs <= 0) commit();
      else if (lockedMs <= patienceMs) time.after(lockedMs, commit);
      else
        time.after(patienceMs, () =>
          fail(Object.assign(new IdframeError('UNAVAILABLE', 'locked'), { isLocked: true })),
        );
    });
  }

  #apply({ table, kind, members, isBatch }) {
    const rows = this.tables[table];
    return members.map(({ name, request }) => {
      if (isBatch && this.#lockedMs(kind, name) > 0) return 'locked';
      if (isBatch && request?.ifMissing) EFFECTS.create(rows, name, request.ifMissing);
      return EFFECTS[kind](rows, name, request);
    });
  }

  #lockedMs(kind, name) {
    return kind === 'read' ? 0 : (this.#lockedUntil.get(name) ?? 0) - this.time.now;
  }
}
