import { createAllocator, createStore, type FrameStore } from '../../index.js';
import { doubleQuote } from '../../stores/sql/names.js';
import { type Plan, SEQUENCE_NAME, type Tables } from '../plan.js';
import { networkTrip, type Setting, type Strategy } from './strategy.js';

export function storeOfRun({ url, service, allowUnsafeDatabase }: Plan, tables: Tables): FrameStore {
  if (service) return createStore(service.urls, { token: service.token });
  // Quoted, because Knex quotes it too, and Oracle would otherwise see two names.
  return createStore(url, { table: doubleQuote(tables.counters), allowUnsafeDatabase });
}

/** The library as it ships, with the same fixed frame and the same network trip as the others. */
export async function idframe({ plan, tables, journal }: Setting): Promise<Strategy> {
  const store = storeOfRun(plan, tables);
  const reserve = store.reserve.bind(store);
  store.reserve = async (name, request, attempt) => {
    await networkTrip(plan);
    const frame = await reserve(name, request, attempt);
    const [first, last] = [Number(frame.first), Number(frame.last)];
    journal.write('reserved', first, last);
    journal.write('step', first, last, `reserves the frame ${first} to ${last}`);
    return frame;
  };
  const ids = createAllocator({ store, create: false });
  await ids.check();
  const sequence = ids.sequence(SEQUENCE_NAME, { frameSize: plan.frameSize, maxFrameSize: plan.frameSize });
  return { nextId: () => sequence.next(), close: () => ids.close() };
}
