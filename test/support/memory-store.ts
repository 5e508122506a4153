import { IdframeError } from '../../src/errors.js';

/** A store for testing the counter's logic. `around` decides when, and whether, a reservation commits and answers. */
export class MemoryStore {
  rows = new Map();
  requests = [];
  inFlight = 0;
  mostInFlight = 0;
  closed = false;
  around = async (commit) => commit();

  async reserve(name, request) {
    this.mostInFlight = Math.max(this.mostInFlight, ++this.inFlight);
    try {
      return await this.around(() => this.commit(name, request));
    } finally {
      this.inFlight--;
    }
  }

  commit(name, { size, max, widenUpTo }) {
    const row = this.#row(name);
    const length = Math.max(size, Math.min(row.frameSize, widenUpTo ?? 0));
    const first = row.next;
    const last = [first + BigInt(length - 1), max, row.max ?? max].reduce((a, b) => (a < b ? a : b));
    if (last < first) throw new IdframeError('EXHAUSTED', 'none left');
    row.next = last + 1n;
    this.requests.push(length);
    return { first, last, frameSize: row.frameSize, max: row.max };
  }

  async create(name, { start = 1n, frameSize = 50, max }) {
    if (this.rows.has(name)) return false;
    this.rows.set(name, { name, next: start, frameSize, max });
    return true;
  }

  async advance(name, to) {
    const row = this.#row(name);
    if (row.next < to) row.next = to;
  }

  async read(name) {
    return this.rows.has(name) ? { ...this.rows.get(name) } : undefined;
  }

  async list({ after = '', limit }) {
    return [...this.rows.keys()]
      .sort()
      .filter((name) => name > after)
      .slice(0, limit)
      .map((name) => this.rows.get(name));
  }

  async close() {
    this.closed = true;
  }

  /** Holds every reservation back until the returned function is called. */
  hold() {
    let release;
    const gate = new Promise((resolve) => {
      release = resolve;
    });
    this.around = (commit) => gate.then(commit);
    return release;
  }

  #row(name) {
    if (!this.rows.has(name)) throw new IdframeError('NOT_FOUND', 'no row');
    return this.rows.get(name);
  }
}
