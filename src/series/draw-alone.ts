import { IdframeError, show } from '../errors.js';
import type { Deadline } from '../scheduling/deadline.js';
import type { Slot } from './format.js';
import type { Gapless } from './gapless/gapless.js';
import { type KeyRecord, type KeyRequest, requestOf, textsOf } from './keys/records.js';
import { idOf } from './keys/stores.js';
import { MOST_ROUNDS } from './limits.js';
import { type Call, type OwnSeries, unlessOutdated } from './open-series.js';
import type { Stored } from './stored.js';
import { counterName } from './tables.js';

/** One try, by one definition. */
interface Draw {
  series: OwnSeries;
  deadline: Deadline;
  stored: Stored;
  slot: Slot;
  counter: string;
  count: number;
}

/** Why a try gave nothing. After either, the definition is read again. */
type Miss = 'full' | 'outdated';

/** The definitions under which this process has seen a number issued. Such a series is there for good. */
const inUse = new WeakSet<Stored>();

/** A draw on the allocator's own connections. */
export async function drawAlone(series: OwnSeries, deadline: Deadline, count: number, call: Call): Promise<string[]> {
  const cache = series.definition;
  let [known, isFresh] = [cache.stored, false];
  for (let round = 0; round < MOST_ROUNDS; round++, known = undefined) {
    isFresh ||= !known;
    const stored = known ?? (await cache.refresh(deadline));
    const slot = unlessOutdated(isFresh, () => series.slotOf(stored.format, call));
    if (!slot) continue;
    if (count === 0) return [];
    const counter = counterName(series.name, slot);
    if (!isFresh && !cache.isRecent && series.counters.buffered(counter) < count) continue;
    const draw = { series, deadline, stored, slot, counter, count };
    const texts = await (call.key === undefined ? drawPlain(draw) : drawKeyed(draw, call.key));
    if (typeof texts !== 'string') return texts;
    if (texts === 'full' && isFresh) throw stored.format.exhausted(series.name, slot);
  }
  throw leftAlone(series.name);
}

export function leftAlone(name: string): IdframeError {
  return new IdframeError(
    'UNAVAILABLE',
    `An update left the counter of series ${show(name)} as it was. Check the table's triggers and row-level security, and that any tx is on the allocator's database.`,
  );
}

async function fromFrames({ series, deadline, stored, slot, counter, count }: Draw): Promise<number[] | Miss> {
  const { format } = stored;
  const numbers = await series.counters.take(deadline, counter, count, format.definition, format.lastIn(slot));
  if (!numbers) return 'full';
  if (!inUse.has(stored) && (await series.definition.recent(deadline)) !== stored) return 'outdated';
  inUse.add(stored);
  return numbers;
}

async function drawPlain(draw: Draw): Promise<string[] | Miss> {
  const numbers = await fromFrames(draw);
  return typeof numbers === 'string' ? numbers : numbers.map((n) => draw.stored.format.write(draw.slot, n));
}

async function drawKeyed(draw: Draw, key: string): Promise<string[] | Miss> {
  const { series, stored, slot, count } = draw;
  const request = requestOf(stored, slot, key, count);
  const { gapless } = series;
  // A number that the witness has not granted may not be issued, and no transaction spans both.
  const needsWitness = series.context.sequences.context.marks && !stored.format.definition.gapless;
  const record = await (gapless && !needsWitness ? inOneStep(draw, gapless, request) : inTurn(draw, request));
  return typeof record === 'string' ? record : textsOf(record, request, stored, slot);
}

function inOneStep(draw: Draw, gapless: Gapless, request: KeyRequest): Promise<KeyRecord | Miss> {
  const { series, deadline, stored, slot, counter, count } = draw;
  const { counters, definition: cache } = series;
  const { definition } = stored.format;
  const move = { counter, count, last: stored.format.lastIn(slot), request };
  return counters.beside(counter, definition, async ({ floor, reached, wentBack }) => {
    for (let isMade = false; ; isMade = true) {
      const record = await gapless.drawAlone(deadline, stored, move, floor);
      if (record && record.period === slot.period) reached(record.first + record.count);
      if (record) return record;
      const next = await counters.read(deadline, counter);
      if ((next ?? 0) < floor) throw wentBack();
      if (next !== undefined && next + count - 1 > move.last) return 'full';
      if (isMade || (await cache.recent(deadline)) !== stored) return 'outdated';
      if (next === undefined) await counters.create(deadline, counter, definition.start);
      if ((await cache.recent(deadline)) !== stored) return 'outdated';
    }
  });
}

/** If another process records the key first, its number counts, and ours is a gap. */
function inTurn(draw: Draw, request: KeyRequest): Promise<KeyRecord | Miss> {
  const { series, deadline, count } = draw;
  const { keys } = series.context;
  const id = idOf(request);
  const before = keys.turns.get(id);
  async function run(): Promise<KeyRecord | Miss> {
    if (before) await deadline.waitFor(before);
    const held = await keys.read(deadline, request);
    if (held) return held;
    const numbers = await fromFrames(draw);
    if (typeof numbers === 'string') return numbers;
    const [first = 0] = numbers;
    // A record holds one run of numbers, and these came from two frames.
    if (numbers.at(-1) !== first + count - 1) return 'outdated';
    await keys.insert(deadline, request, first);
    return (await keys.read(deadline, request)) ?? 'outdated';
  }
  const result = run();
  const turn: Promise<unknown> = Promise.allSettled([before, result]).then(
    () => keys.turns.get(id) === turn && keys.turns.delete(id),
  );
  keys.turns.set(id, turn);
  return result;
}
