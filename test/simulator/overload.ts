import { createAllocator } from '../../src/index.js';
import { FakeDatabase } from './fake-database.js';
import { Process, VirtualTime } from './virtual-time.js';

const TIMEOUT_MS = 1000;
const WORKERS = 2;
/** The time of the database that one row takes. */
const ROW_MS = 4;

const STORES = {
  'a pool': { concurrency: 8 },
  'a pool with batches': { concurrency: 8, batches: true },
  'a store that names no limit': {},
  'a store with batches that names no limit': { batches: true },
};

/** `steps` is what one call asks of the store that is the bottleneck, when it is alone. */
const WORKS = {
  'first IDs of rows that exist': { steps: 1, exists: true, call: (ids, name) => ids.sequence(name).next() },
  'first IDs of new sequences': { steps: 3, call: (ids, name) => ids.sequence(name).next() },
  'first IDs of new sequences, where a missing row costs nothing': {
    steps: 2,
    missingRowsAreFree: true,
    call: (ids, name) => ids.sequence(name).next(),
  },
  'leases of new sequences': { steps: 3, call: (ids, name) => ids.sequence(name).lease(5) },
  'advances of new sequences': { steps: 3, call: (ids, name) => ids.sequence(name).advanceTo(9) },
  'new scopes of a series': {
    steps: 3,
    call: (ids, scope) => ids.series('s', { format: '{scope}/{n}' }).next({ scope }),
  },
  creations: { steps: 1, call: (ids, name) => ids.create(name) },
  'first IDs with a slow witness': {
    steps: 1,
    exists: true,
    witness: true,
    call: (ids, name) => ids.sequence(name).next(),
  },
};

export function overloadCases(factors: number[]) {
  return Object.entries(WORKS).flatMap(([what, work]) =>
    Object.entries(STORES).flatMap(([where, store]) =>
      factors.flatMap((factor) =>
        [false, true].map((isSustained) => ({
          title: `${what}, on ${where}, at ${factor} times its capacity, ${isSustained ? 'sustained' : 'in a burst'}`,
          ...{ work, store, factor, isSustained },
        })),
      ),
    ),
  );
}

/** The calls that are served, as a share of what the store could serve in that time. */
export function servedShare({ work, store: features, factor, isSustained }) {
  const time = new VirtualTime(1);
  const process = new Process();
  const slow = new FakeDatabase(time, { workers: WORKERS, statementMs: 0, rowMs: ROW_MS, connectMs: 20 });
  const main = work.witness
    ? new FakeDatabase(time, { workers: 8, statementMs: 0, rowMs: 0.01, latencyMs: 0.1 })
    : slow;
  // The fake makes a missing row only in a step of its own, so that a call's cost is known.
  slow.makesMissingRows = false;
  slow.missingRowsAreFree = work.missingRowsAreFree;
  const capacity = (WORKERS * TIMEOUT_MS) / ROW_MS / work.steps;
  const [periods, slices] = isSustained ? [4, 100] : [1, 1];
  return time.install(async () => {
    time.current = process;
    const witness = work.witness ? slow.connect(process, features) : undefined;
    const ids = createAllocator({ store: main.connect(process, features), witness, timeoutMs: TIMEOUT_MS });
    let [asked, served] = [0, 0];
    // A lasting load is measured once it has filled the queue, and until it ends.
    const count = () => {
      if (!isSustained || (time.now > TIMEOUT_MS && time.now <= periods * TIMEOUT_MS)) served++;
    };
    for (let slice = 1; slice <= periods * slices; slice++) {
      for (; asked < (capacity * factor * slice) / slices; asked++) {
        const name = `tenant ${asked}`;
        if (work.exists) main.tables.sequences.set(name, { name, next: 1n, frameSize: 50 });
        work.call(ids, name).then(count, () => {});
      }
      await time.runFor(TIMEOUT_MS / slices);
    }
    await ids.close();
    return served / capacity / (isSustained ? periods - 1 : 1);
  });
}
