import { expect, it } from 'vitest';
import { Row } from '../../src/allocator/row.js';
import { memoryStore } from '../../src/index.js';
import { Marks, WitnessError } from '../../src/witness/marks.js';
import { duplicatesIn, range } from '../support/ids.js';

/** The frame sizes that each process reserves, one after another. */
const THREE_FRESH = [[2], [2], [3]];
const TWO_FRESH = [[2], [3]];
const ONE_RUNNING = [[2, 1], [3]];
/** Claims of several steps can overtake each other without end, so there a process stops after this many. */
const MOST_STEPS = { 'by reserving': 10 };

/** A store of one row that can be set back to any state it has been in. */
class Rewindable {
  store = memoryStore();
  states = [undefined];

  async apply(method, argument) {
    try {
      return await this.store[method]('s', argument);
    } finally {
      const next = (await this.store.read('s'))?.next;
      if (next !== this.states.at(-1)) this.states.push(next);
    }
  }

  async goBackTo(index) {
    const start = this.states[index];
    this.store = memoryStore();
    if (start !== undefined) await this.store.create('s', { start });
    this.states = [start];
  }
}

/** The shipped row and marks, over stores whose every step waits until the schedule lets it happen. */
function startProcess(sizes, stores, claiming, issued) {
  const process = { history: '', step: undefined, onRest: undefined };
  const step = (store, method, argument) =>
    new Promise((resolve, reject) => {
      process.step = () =>
        stores[store].apply(method, argument).then(
          (result) => {
            process.history += `${method}:${result?.first ?? result?.next ?? result},`;
            resolve(result);
          },
          (error) => {
            process.history += `${method}:${error.code},`;
            reject(store === 'witness' ? new WitnessError(error) : error);
          },
        );
      process.onRest?.();
    });
  const countersOf = (store) =>
    Object.fromEntries(
      ['reserve', 'create', 'advance', 'read', 'claim'].map((method) => [
        method,
        (_deadline, _name, argument) => step(store, method, argument),
      ]),
    );
  const witness = { ...countersOf('witness'), store: { claim: claiming !== 'by reserving' } };
  if (claiming === 'read, then raise') {
    witness.claim = async (_deadline, _name, claim) => {
      const mark = (await step('witness', 'read'))?.next ?? 0n;
      await step('witness', 'claim', { ...claim, inOrder: false });
      return mark;
    };
  }
  // Patience runs out at the second look.
  let looks = 0;
  const clock = { now: () => ++looks * 1000 };
  const deadline = {
    clock,
    failures: claiming === 'in order' ? 0 : 1,
    expiresAt: Number.POSITIVE_INFINITY,
    sleep: async () => {},
  };
  const row = new Row(
    's',
    {},
    { counters: countersOf('main'), marks: new Marks(witness, async () => {}), create: true },
  );
  const rested = () => new Promise((resolve) => Object.assign(process, { onRest: resolve }));
  process.started = rested();
  process.advance = () => {
    const [{ step: run }, resting] = [process, rested()];
    process.step = undefined;
    run();
    return resting;
  };
  (async () => {
    for (const size of sizes) {
      const { first, last } = await row.reserve(deadline, size, undefined);
      issued.push(...range(Number(first), Number(last)));
    }
  })()
    .catch((error) => Object.assign(process, { error }))
    .finally(() => process.onRest());
  return process;
}

async function replay(schedule, loses, claiming, sizes) {
  const stores = { main: new Rewindable(), witness: new Rewindable() };
  // The first frame of a new sequence has been issued, and the processes start afresh.
  const issued = [1];
  for (const store of Object.values(stores)) await store.apply('create', { start: 2n });
  const processes = sizes.map((own) => startProcess(own, stores, claiming, issued));
  await Promise.all(processes.map(({ started }) => started));
  for (const move of schedule)
    await (move.lose === undefined ? processes[move.run].advance() : stores[loses].goBackTo(move.lose));
  const hasLost = schedule.some(({ lose }) => lose !== undefined);
  const moves = [
    ...processes.flatMap(({ step, history }, run) =>
      step && !(history.split(',').length > MOST_STEPS[claiming]) ? [{ run }] : [],
    ),
    ...(hasLost ? [] : stores[loses].states.slice(0, -1).map((_, lose) => ({ lose }))),
  ];
  const key = [
    hasLost,
    stores.main.states.at(-1),
    stores.witness.states.at(-1),
    ...processes.map(({ history }) => history),
  ].join('|');
  return { key, moves, issued, errors: processes.flatMap(({ error }) => error ?? []) };
}

/** Visits every state that three processes and one loss can reach. */
async function explore(loses, claiming, sizes) {
  const seen = new Set();
  const found = { repeating: 0, errors: new Set() };
  for (const stack = [[]]; stack.length > 0; ) {
    const schedule = stack.pop();
    const { key, moves, issued, errors } = await replay(schedule, loses, claiming, sizes);
    if (seen.has(key)) continue;
    if (seen.size > 100_000) throw new Error('The states do not come to an end.');
    seen.add(key);
    for (const { message, retryable } of errors) if (!retryable || !MOST_STEPS[claiming]) found.errors.add(message);
    if (duplicatesIn(issued) > 0) found.repeating++;
    else stack.push(...moves.map((move) => [...schedule, move]));
  }
  return { states: seen.size, repeating: found.repeating, errors: [...found.errors] };
}

it.each([
  ['main', 'at once', THREE_FRESH],
  ['witness', 'at once', THREE_FRESH],
  ['main', 'at once', ONE_RUNNING],
  ['witness', 'at once', ONE_RUNNING],
  ['main', 'in order', TWO_FRESH],
  ['main', 'by reserving', TWO_FRESH],
  ['witness', 'by reserving', TWO_FRESH],
])(
  'no order of steps repeats an ID or fails a call when the %s store goes back, claiming %s',
  async (loses, claiming, sizes) => {
    const { states, ...found } = await explore(loses, claiming, sizes);
    expect([found, states > 100]).toEqual([{ repeating: 0, errors: [] }, true]);
  },
);

it('control: reading the mark and then raising it repeats IDs', async () => {
  expect((await explore('main', 'read, then raise', [[2], [3]])).repeating).toBeGreaterThan(0);
});
