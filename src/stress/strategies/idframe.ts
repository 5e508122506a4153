import { hasCode, invalid } from '../../errors.js';
import { createAllocator, createStore, type Frame, type FrameStore, type Sequence } from '../../index.js';
import { doubleQuote } from '../../stores/sql/names.js';
import { parseTarget } from '../../stores/url/parse.js';
import { type Plan, SEQUENCE_NAME, type Tables } from '../plan.js';
import { networkTrip, type Setting, type Strategy } from './strategy.js';

const RANGE = 100_000_000_000;

export function storeOfRun({ url, service, allowUnsafeDatabase }: Plan, tables: Tables): FrameStore {
  if (service) return createStore(service.urls, { token: service.token });
  // Quoted, because Knex quotes it too, and Oracle would otherwise see two names.
  return createStore(url, { table: doubleQuote(tables.counters), allowUnsafeDatabase });
}

export function witnessOfRun({ witness, allowUnsafeDatabase }: Plan, tables: Tables): FrameStore | undefined {
  if (witness === undefined) return undefined;
  if (parseTarget(witness).dialect === 'http') throw invalid('--witness must be a database.');
  return createStore(witness, { table: doubleQuote(tables.marks), allowUnsafeDatabase });
}

/** The run's store, with the same network trip as the other strategies, and each frame noted. */
function watchedStore({ plan, tables, journal }: Setting): FrameStore {
  const store = storeOfRun(plan, tables);
  const [reserve, reserveMany] = [store.reserve.bind(store), store.reserveMany?.bind(store)];
  const noted = <Answer>(answer: Answer | Frame): Answer | Frame => {
    if (typeof answer !== 'object') return answer;
    const [first, last] = [Number((answer as Frame).first), Number((answer as Frame).last)];
    journal.write('reserved', first, last);
    journal.write('step', first, last, `reserves the frame ${first} to ${last}`);
    return answer;
  };
  store.reserve = async (name, request, attempt) => {
    await networkTrip(plan);
    return noted(await reserve(name, request, attempt));
  };
  const inBatches: FrameStore['reserveMany'] =
    reserveMany &&
    (async (members, attempt) => {
      await networkTrip(plan);
      journal.write('batch', members.length);
      return (await reserveMany(members, attempt)).map(noted);
    });
  return Object.defineProperty(store, 'reserveMany', { value: inBatches });
}

/** The library as it ships, held to the same fixed frame as the others. */
export async function idframe(setting: Setting): Promise<Strategy> {
  const { plan, tables, journal } = setting;
  const ids = createAllocator({
    store: watchedStore(setting),
    witness: witnessOfRun(plan, tables),
    create: plan.sequences > 1,
    onError: ({ repaired }) => repaired && journal.write('repaired', 0),
  });
  await ids.check();
  const frames = { frameSize: plan.frameSize, maxFrameSize: plan.frameSize };
  // Each has a range of its own, so that one key column shows a repeat in any of them.
  const sequences = Array.from({ length: plan.sequences }, (_, index) =>
    index === 0
      ? ids.sequence(SEQUENCE_NAME, frames)
      : ids.sequence(`${SEQUENCE_NAME}_${index}`, { ...frames, start: index * RANGE }),
  );
  let turn = 0;
  async function nextId(): Promise<number> {
    const sequence = sequences[turn++ % sequences.length] as Sequence;
    try {
      return await sequence.next();
    } catch (error) {
      if (!plan.restore || !hasCode(error, 'REWOUND')) throw error;
      // A supervisor would restart the process, and the new one would remember nothing.
      journal.write('refused', 0);
      sequence.reset();
      return nextId();
    }
  }
  return { nextId, close: () => ids.close() };
}
