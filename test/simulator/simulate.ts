import { createAllocator } from '../../src/index.js';
import { violationsIn } from './checks.js';
import { FakeDatabase } from './fake-database.js';
import { Process, VirtualTime } from './virtual-time.js';

const SERIES = 'invoice';
const numberIn = (text) => Number(text.slice(1));
const between = (first, last) =>
  Array.from({ length: Number(last) - Number(first) + 1 }, (_, at) => Number(first) + at);

/** The public calls. Each resolves to the IDs that it drew. */
const CALLS = {
  next: async ({ sequence, signal }) => [await sequence.next(signal && { signal })],
  tryNext: async ({ sequence }) => [sequence.tryNext() ?? []].flat(),
  take: ({ sequence, amount, signal }) => sequence.take(amount, { signal }),
  async lease({ sequence, amount, signal }) {
    const { first, last } = await sequence.lease(amount > 25 ? undefined : amount, { signal });
    return between(first, last);
  },
  advanceTo: ({ sequence, target }) => sequence.advanceTo(target).then(() => []),
  describe: ({ ids, name }) => ids.describe(name).then(() => []),
  'series next': async ({ series, signal }) => [numberIn(await series.next(signal && { signal }))],
  'series take': async ({ series, amount, signal }) => (await series.take(amount, signal && { signal })).map(numberIn),
  'series continueAfter': ({ series, target }) => series.continueAfter(`N${target - 1}`).then(() => []),
};

/** One run: a few clients, the calls that they make, and the faults that they meet, all from one seed. */
class Simulation {
  calls = [];
  alarms = [];
  stores = [];
  clients = [];
  heldAlive = [];
  hasGoneBack = false;

  constructor(time, open) {
    Object.assign(this, { time, open });
    this.timeoutMs = time.pick([400, 1000, 3000]);
    const database = () => new FakeDatabase(time, { latencyMs: time.between(0.2, this.timeoutMs / 200) });
    this.main = database();
    this.witness = time.chance(0.5) ? database() : undefined;
    this.hasFaults = time.chance(0.8);
    /** One store at most may go back, which is all that a witness promises to survive. */
    this.loser = this.hasFaults && time.pick([undefined, undefined, this.main, this.main, this.witness]);
    this.start = time.pick([1, 1000]);
    this.names = ['a', 'b', 'c', 'd', 'e', 'f'].slice(0, time.pick([1, 2, 6]));
    this.kinds = Object.keys(CALLS).filter((kind) => kind === 'next' || time.chance(0.6));
    this.seriesOptions = { format: 'N{n}', start: this.start, frameSize: time.pick([1, 5]) };
  }

  get mayRepeat() {
    return this.hasGoneBack && !this.witness;
  }

  async run() {
    const { time, timeoutMs } = this;
    const databases = [this.main, this.witness ?? []].flat();
    for (let count = time.pick([1, 2, 3]); count > 0; count--) this.#addClient();
    const faults = { chance: this.hasFaults ? time.pick([0, 0.05, 0.3]) : 0, longestDelayMs: timeoutMs * 1.5 };
    for (const database of databases) database.faults = faults;
    for (let steps = time.between(10, 80); steps > 0; steps--) {
      if (this.hasFaults && time.chance(0.12)) this.#fault(time.pick(databases));
      else this.#act(time.pick(this.clients.filter(({ isClosed }) => !isClosed)));
      if (time.chance(0.6)) await time.runFor(time.pick([1, 20, timeoutMs / 3]) * time.random());
    }
    await this.#checkIdle();

    faults.chance = 0;
    for (const database of databases) database.unlockAll();
    // Statements that were slow on their way are still to arrive.
    await time.runFor(faults.longestDelayMs);
    // Where prefetch is on, polling alone must be enough.
    const pollers = this.clients.filter(({ isClosed, prefetch }) => !isClosed && prefetch && !this.mayRepeat);
    for (const isRecovery of [false, false, true]) {
      for (const client of pollers)
        this.#in(client, () => this.#call(client, 'tryNext', this.names[0], { isRecovery }));
      await time.runFor(isRecovery ? 0 : timeoutMs + 5);
    }
    for (const client of this.clients) if (!client.isClosed) this.#recover(client);
    await time.runFor(timeoutMs + 5);
    for (const client of this.clients) this.#close(client);
    await time.runFor(timeoutMs * 2);
  }

  #addClient() {
    const { time } = this;
    const process = new Process();
    const connect = (database) =>
      database?.connect(process, {
        batches: time.chance(0.5),
        claims: time.chance(0.7),
        concurrency: time.pick([undefined, 8, 8, 4]),
        heedsNoWait: time.chance(0.7),
      });
    const [store, witness] = [connect(this.main), connect(this.witness)];
    const stores = [store, witness ?? []].flat();
    const prefetch = time.chance(0.75);
    const onError = (error, name) => this.alarms.push({ error, name, at: time.now });
    const ids = this.open({ store, witness, timeoutMs: this.timeoutMs, prefetch, onError });
    const options = {
      start: this.start,
      frameSize: time.pick([undefined, 1, 10]),
      type: time.pick(['number', 'bigint']),
    };
    this.stores.push(...stores);
    this.clients.push({ index: this.clients.length, process, stores, ids, options, prefetch, epochs: {} });
  }

  #fault(database) {
    const { time, timeoutMs } = this;
    const kind = time.pick(['lock', 'lock', 'suspend', 'back up', 'go back']);
    const rows = [...this.names, `${SERIES}||`, `series:${SERIES}||`];
    if (kind === 'lock') database.lock(time.pick(rows), time.between(0, timeoutMs * 3));
    else if (kind === 'suspend') time.suspend(time.pick(this.clients).process, time.between(0, timeoutMs * 2));
    else if (this.loser && (kind === 'back up' || !this.restore)) this.restore = this.loser.backUp();
    else if (this.loser) {
      this.restore();
      this.hasGoneBack = true;
    }
  }

  #act(client) {
    const { time } = this;
    const [name, dice] = [time.pick(this.names), time.random()];
    if (dice < 0.015) {
      this.#close(client);
      this.#addClient();
    } else if (dice < 0.05) this.#in(client, () => this.#reset(client, name));
    else if (dice < 0.09) this.#in(client, () => this.#forget(client, time.pick([name, SERIES])));
    else this.#in(client, () => this.#call(client, time.pick(this.kinds), name, { mayAbort: time.chance(0.15) }));
  }

  #in(client, action) {
    this.time.after(0, () => client.isClosed || action(), client.process);
  }

  #close(client) {
    this.#in(client, () => Object.assign(client, { isClosed: true }).ids.close());
  }

  /** After either, a client knows nothing of the row any more. */
  #reset(client, name) {
    client.ids.sequence(name, client.options).reset();
    client.epochs[name] = (client.epochs[name] ?? 0) + 1;
  }

  #forget(client, name) {
    if (client.ids.forget(name)) client.epochs[name] = (client.epochs[name] ?? 0) + 1;
  }

  #call(client, kind, sequenceName, { mayAbort, isRecovery }) {
    const { time } = this;
    const { ids, process, epochs } = client;
    const isSeries = kind.startsWith('series');
    const name = isSeries ? SERIES : sequenceName;
    const row = isSeries ? this.main.tables.series.get(`${SERIES}||`) : this.main.tables.sequences.get(name);
    const amount = Math.ceil(time.between(0, 40));
    const isAdvance = kind === 'advanceTo' || kind === 'series continueAfter';
    const target = isAdvance ? Math.max(this.start + 1, Number(row?.next ?? 0) + amount - 20) : undefined;
    const controller = mayAbort ? new AbortController() : undefined;
    if (controller) time.after(time.between(0, 30), () => controller.abort('aborted'), process).unref();
    const handle = isSeries
      ? { series: ids.series(name, this.seriesOptions) }
      : { sequence: ids.sequence(name, client.options) };
    const call = { client, kind, name, target, isRecovery, at: time.now, epoch: epochs[name] };
    const { suspendedMs } = process;
    const end = (outcome) =>
      Object.assign(call, outcome, {
        endedAt: time.now,
        epochAtEnd: epochs[name],
        suspendedMs: process.suspendedMs - suspendedMs,
      });
    this.calls.push(call);
    CALLS[kind]({ ...handle, ids, name, amount, target, signal: controller?.signal }).then(
      (drawn) => end({ ids: drawn.map(Number) }),
      (error) => end({ error }),
    );
  }

  /** Once the last deadline has passed, an attempt that is under way may take a little longer, and nothing else may. */
  async #checkIdle() {
    const { time, timeoutMs } = this;
    await time.runFor(Math.max(0, ...this.clients.map(({ process }) => process.resumesAt - time.now)));
    await time.runFor(timeoutMs + 5);
    const calls = this.stores.map(({ usage }) => usage.calls);
    await time.runFor(timeoutMs);
    if (this.stores.some(({ usage }, at) => usage.calls > calls[at]))
      this.heldAlive.push('a store call after every deadline');
    for (const { index, process, stores } of this.clients) {
      const open = stores.some(({ usage }) => usage.open.size > 0);
      // A reply that is on its way to an abandoned attempt holds nothing.
      const timer = time.timersOf(process).some(({ isRef, run }) => isRef && run.name !== 'arrive');
      if (open || timer) this.heldAlive.push(`client ${index} is held by ${open ? 'an attempt' : 'a timer'}`);
    }
  }

  #recover(client) {
    this.#in(client, () => {
      for (const name of this.names) {
        if (this.mayRepeat) this.#reset(client, name);
        this.#call(client, 'lease', name, { isRecovery: true });
        this.#call(client, 'take', name, { isRecovery: true });
      }
      if (!this.mayRepeat) this.#call(client, 'series next', SERIES, { isRecovery: true });
    });
  }
}

/** Runs one seed, and gives its history with what the checks found. `open` makes each allocator. */
export async function simulate(seed: number, open = createAllocator) {
  const time = new VirtualTime(seed);
  const simulation = new Simulation(time, open);
  await time.install(() => simulation.run());
  return { calls: simulation.calls, violations: violationsIn(simulation) };
}
