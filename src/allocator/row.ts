import { exhausted, hasCode, IdframeError, show, tell, warn } from '../errors.js';
import { greater, LAST_BIGINT_ID, lesser, MAX_FRAME_SIZE } from '../limits.js';
import type { Deadline } from '../scheduling/deadline.js';
import { checkFrame, type Frame, type FrameRequest, type SequenceState } from '../stores/frame-store.js';
import { goneAt, type MarkMemory, type Marks, repaired } from '../witness/marks.js';
import type { Context } from './context.js';
import { waitForRestore } from './create-row.js';
import { type BoundColumn, floorOfBoundColumns, floorOfSyncFrom, tellUnread } from './key-floor.js';
import { lastIdOf, type SequenceSettings } from './options.js';

const LONGEST_STEP = BigInt(MAX_FRAME_SIZE - 1);
const MOST_LOSSES_IN_A_TRY = 16;

/** What one allocator remembers of a row. `reset()` swaps it, so an operation under way cannot write it back. */
export interface Memory extends MarkMemory {
  exists: boolean;
  /** The highest ID that the counter has been seen past. */
  highestSeen: bigint;
  max: bigint | undefined;
  refusal: IdframeError | undefined;
  /** What showed that the counter went back. It is reported once the counter is right again. */
  repairing?: string | undefined;
  /** The row was missing, and a restore has been given time to bring it back. */
  hasWaited?: boolean;
  /** The max that the witness is known to hold; the last possible ID for none. */
  copiedMax?: bigint;
  /** `syncFrom` has been carried out. */
  synced?: true;
  /** Columns whose keys could not be seen yet, and are looked for before each reservation. */
  unread?: Set<BoundColumn>;
}

function blankMemory(): Memory {
  return { exists: false, highestSeen: -1n, max: undefined, refusal: undefined };
}

/** The row has been seen at `next` or above. From now on it may neither vanish nor offer less. */
function remember(memory: Memory, next: bigint): void {
  memory.exists = true;
  memory.highestSeen = greater(memory.highestSeen, next - 1n);
}

function offered(first: bigint, floor: bigint): string {
  return `its counter offered ${first} after it had passed ${floor - 1n}`;
}

/**
 * One sequence's row: it makes it when it is missing, and deals with a counter that went back. With a witness, an ID is
 * used only if both stores have granted it. Each method is one try, and the refill loop makes one at a time.
 */
export class Row {
  readonly name: string;
  readonly settings: SequenceSettings;
  readonly context: Context;
  /** What plugins fill from this sequence. A missing row starts above their keys. */
  columns: BoundColumn[] | undefined;
  memory: Memory;
  repairs = 0;
  framesLost = 0;

  constructor(name: string, settings: SequenceSettings, context: Context, memory = blankMemory()) {
    this.name = name;
    this.settings = settings;
    this.context = context;
    this.memory = memory;
  }

  /** IDs that nobody had reserved when the row was last seen; undefined before that. */
  get headroom(): bigint | undefined {
    const { highestSeen, max } = this.memory;
    return highestSeen < 0n ? undefined : greater(0n, lesser(lastIdOf(this.settings), max) - highestSeen);
  }

  bind(column: BoundColumn): void {
    this.columns ??= [];
    // A plugin may be set up anew for each request, and must not pile up here. After `reset()` its column counts again.
    const isSame = ({ path }: BoundColumn): boolean => path.join('\0') === column.path.join('\0');
    if (this.memory.exists) this.columns = this.columns.filter((known) => !isSame(known));
    this.columns.push(column);
  }

  /** With `floor`, the counter is yet to be raised there, and until then it still counts as having gone back. */
  reset(floor = 0n): void {
    this.memory = { ...blankMemory(), highestSeen: floor - 1n };
  }

  /** Resolves to a frame above all that were seen, or to undefined if `reset()` came in between. */
  async reserve(deadline: Deadline, size: number, widenUpTo: number | undefined): Promise<Frame | undefined> {
    const { memory, name } = this;
    const { counters, marks } = this.context;
    if (memory.refusal) throw memory.refusal;
    const request = this.#requestFor(size, widenUpTo);
    try {
      if (this.settings.syncFrom && !memory.synced) await this.#syncFirst(deadline, memory);
      if (memory.unread) for (const column of memory.unread) await this.raiseAbove(deadline, column);
      if (memory.failedClaims) await marks?.probe(deadline, name, memory);
      for (let losses = 0; losses < MOST_LOSSES_IN_A_TRY; losses++) {
        let frame: Frame;
        try {
          frame = checkFrame(await counters.reserve(deadline, name, request));
        } catch (error) {
          await this.#makeIfMissing(deadline, memory, undefined, error);
          continue;
        }
        const end = frame.last + 1n;
        let floor = greater(memory.highestSeen + 1n, memory.mark);
        // The counter was at the floor before this frame was asked for, so no race explains it. Another system's
        // counter may start below 0, which only a witness cannot follow.
        if (frame.first < floor && (floor > 0n || marks)) {
          floor = await this.#floorOrRefuse(deadline, memory, offered(frame.first, floor));
          memory.repairing ??= offered(frame.first, floor);
          if (end < floor)
            await this.#repairCounter(deadline, end, floor).catch((error: unknown) =>
              this.#makeIfMissing(deadline, memory, undefined, error),
            );
          this.#reportRepair(memory);
          if (end <= floor) continue;
        }
        if (!marks) return this.#accept(memory, frame, frame.first, request);
        const from = greater(frame.first, floor);
        // After a failure, the frame before this one is most likely our own, and will never be claimed.
        const previous = await marks.claim(deadline, name, memory, { from, to: end, inOrder: deadline.failures === 0 });
        if (previous >= end && memory.mark === undefined) await marks.checkApart(deadline);
        memory.mark = greater(end, previous);
        // A later frame ends above this one. A mark inside it, or at its end, is that of an earlier copy.
        if (previous > end) this.framesLost++;
        else if (previous > from) {
          memory.repairing ??= offered(from, previous);
          this.#reportRepair(memory);
        }
        if (previous >= end) continue;
        // A new mark has no max.
        if (previous === 0n) memory.copiedMax = LAST_BIGINT_ID;
        const max = lesser(LAST_BIGINT_ID, frame.max);
        if (max !== memory.copiedMax) await this.#copyMax(deadline, marks, memory, max);
        return this.#accept(memory, frame, greater(from, previous), request);
      }
      const message = `Sequence ${show(name)} lost ${MOST_LOSSES_IN_A_TRY} frames in a row to processes that reach the witness sooner. Use larger frames, or a witness that is nearer. A client of the service must not have the service's own witness.`;
      throw new IdframeError('UNAVAILABLE', message);
    } catch (error) {
      if (memory !== this.memory && !deadline.isEnded) return undefined;
      if (hasCode(error, 'REWOUND')) memory.refusal = error;
      throw error;
    }
  }

  /** This is how a refused sequence is put right before `reset()`, so there it may make the row again. */
  async advance(deadline: Deadline, to: bigint): Promise<void> {
    const { memory, name } = this;
    const { counters, marks } = this.context;
    const target = memory.refusal ? greater(to, memory.highestSeen + 1n) : to;
    const known = memory.refusal ? blankMemory() : memory;
    try {
      for (;;) {
        const before = marks && (await counters.read(deadline, name));
        try {
          await counters.advance(deadline, name, target);
        } catch (error) {
          await this.#makeIfMissing(deadline, known, target, error);
          continue;
        }
        if (marks) await this.#raiseMark(deadline, marks, known, target, before);
        this.#reportRepair(known);
        known.hasWaited = false;
        return remember(memory, target);
      }
    } catch (error) {
      if (hasCode(error, 'REWOUND')) memory.refusal = error;
      throw error;
    }
  }

  /** Raises the counter above a column's keys. Resolves to the first ID that is not among them. */
  async raiseAbove(deadline: Deadline, column: BoundColumn): Promise<bigint | undefined> {
    let floor = await floorOfBoundColumns(deadline, this, [column]);
    try {
      if (floor === undefined || floor <= this.memory.highestSeen + 1n) return floor;
      // Keys above the row's own max are another counter's, as while a table moves to idframe.
      const max = (await this.#read(deadline))?.max;
      if (max !== undefined && floor > max) floor = await floorOfBoundColumns(deadline, this, [column], max);
      await this.#raiseIfBelow(deadline, floor);
    } catch (error) {
      if (!hasCode(error, 'UNAUTHORIZED')) throw error;
      tellUnread(this, column, error);
    }
    return floor;
  }

  /** Where nothing must be asked first, the store may make a missing row as it reserves. */
  #requestFor(size: number, widenUpTo: number | undefined): FrameRequest {
    const { context, settings } = this;
    const request: FrameRequest = {
      size: Math.min(size, MAX_FRAME_SIZE),
      max: lastIdOf(settings),
      widenUpTo,
    };
    const mayMake = context.create && !this.memory.exists && !context.marks && !this.columns && !settings.syncFrom;
    const { store } = context.counters;
    // Whoever has replaced one of the two expects to see every new row pass through it.
    if (mayMake && store.inOneStep?.create === store.create && store.inOneStep.reserve === store.reserve)
      request.ifMissing = settings;
    return request;
  }

  #accept(memory: Memory, frame: Frame, first: bigint, { max }: FrameRequest): Frame | undefined {
    this.#reportRepair(memory);
    if (memory !== this.memory) return undefined;
    memory.exists = true;
    memory.highestSeen = frame.last;
    memory.max = frame.max;
    if (memory.hasWaited) memory.hasWaited = false;
    if (first > max) throw exhausted(this.name, max);
    return { first, last: lesser(lesser(frame.last, max), first + LONGEST_STEP), frameSize: frame.frameSize };
  }

  /**
   * For a counter that went back, or a row that is missing. Only a witness that has not gone back as well knows how far
   * it had come: this resolves to the first ID that is surely unused, 0 for a new sequence. Otherwise it throws `REWOUND`.
   */
  async #floorOrRefuse(deadline: Deadline, memory: Memory, evidence: string, cause?: unknown): Promise<bigint> {
    const mark = await this.context.marks?.read(deadline, this.name);
    if (mark !== undefined && mark >= (memory.mark ?? 0n)) {
      if (mark > 0n) memory.mark = mark;
      return greater(memory.highestSeen + 1n, mark);
    }
    const why = mark === undefined ? evidence : `so did its witness, whose mark is ${mark} and has been ${memory.mark}`;
    const message = `Sequence ${show(this.name)} went back: ${why}. More IDs could be duplicates, so it is refused. Was the database restored? Raise it above all IDs issued so far (idframe advance; or idframe sync, if they are all still in your table), then call reset() or restart.`;
    throw new IdframeError('REWOUND', message, { cause });
  }

  /** An account that may only call the routine, or only draw from the service, gets there by reserving. */
  async #repairCounter(deadline: Deadline, from: bigint, to: bigint): Promise<void> {
    const { counters } = this.context;
    try {
      await counters.advance(deadline, this.name, to);
    } catch (error) {
      if (!hasCode(error, 'UNAUTHORIZED')) throw error;
      for (let reached = from; reached < to; ) {
        const size = Number(lesser(to - reached, BigInt(MAX_FRAME_SIZE)));
        reached = (await counters.reserve(deadline, this.name, { size, max: LAST_BIGINT_ID })).last + 1n;
      }
    }
  }

  /** An account may have the right to raise marks, and no other. */
  async #copyMax(deadline: Deadline, marks: Marks, memory: Memory, max: bigint): Promise<void> {
    try {
      if (!(await marks.copyMax(deadline, this.name, max < LAST_BIGINT_ID ? max : undefined, true))) return;
    } catch (error) {
      if (deadline.isEnded || !(error instanceof IdframeError) || error.retryable) throw error;
      const message = `The witness could not copy the max of sequence ${show(this.name)}, so a lost row would come back without it. Let the witness's account update max_value. ${error.message}`;
      warn(this.context.onError, message, this.name);
    }
    memory.copiedMax = max;
  }

  #reportRepair(memory: Memory): void {
    const evidence = memory.repairing;
    if (!evidence) return;
    memory.repairing = undefined;
    this.repairs++;
    tell(this.context.onError, repaired(this.name, evidence), this.name);
  }

  async #raiseMark(
    deadline: Deadline,
    marks: Marks,
    memory: Memory,
    to: bigint,
    before?: SequenceState,
  ): Promise<void> {
    const mark = await marks.read(deadline, this.name);
    if (mark > 0n && mark >= to) return;
    // A target that the counter has passed may lie inside another's frame, where a mark would look like a repeat.
    const end = greater(to, before?.next);
    memory.mark = greater(end, await marks.claim(deadline, this.name, memory, { from: mark, to: end, inOrder: false }));
  }

  /** Born at its target: a row made lower and raised afterwards could be drawn on in between. */
  async #makeIfMissing(deadline: Deadline, memory: Memory, target: bigint | undefined, error: unknown): Promise<void> {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
    const { counters, marks, create } = this.context;
    const hadMark = memory.mark !== undefined;
    // The service's own witness vouches for all that was seen here, so the row may come back with no refusal.
    const isVouchedFor = !marks && error.mark !== undefined && error.mark > memory.highestSeen;
    // Whether a lost row is made again unasked is for the service to say.
    if (isVouchedFor && memory.exists) throw error;
    const floor =
      (memory.exists || marks) && !isVouchedFor
        ? await this.#floorOrRefuse(deadline, memory, 'its row has vanished', error)
        : 0n;
    // Another process may have made the row and its mark since we looked. Only a second look tells.
    if (!hadMark && memory.mark !== undefined) return;
    if (!create) throw floor > 0n ? goneAt(this.name, floor, error) : error;
    if (floor > 0n && !memory.hasWaited) {
      await waitForRestore(deadline, this.context);
      memory.hasWaited = true;
      return;
    }
    memory.hasWaited = false;
    if (floor > 0n) memory.repairing ??= `its row had vanished, and is made again at ${floor}`;
    const aboveKeys = this.columns && (await floorOfBoundColumns(deadline, this, this.columns));
    let { start, frameSize, max } = this.settings;
    for (const least of [floor || undefined, target, aboveKeys])
      if (least !== undefined) start = greater(start ?? 1n, least);
    if (floor > 0n) max = (await marks?.describe(deadline, this.name))?.max ?? max;
    // The service gives the row its own max back.
    if (isVouchedFor) max = undefined;
    const isMade = await counters
      .create(deadline, this.name, { start, frameSize, max })
      .catch((refusal: unknown) => Promise.reject(isVouchedFor && hasCode(refusal, 'NOT_FOUND') ? error : refusal));
    this.#reportRepair(memory);
    // Whoever made it first may know nothing of these keys.
    if (!isMade && aboveKeys !== undefined) await counters.advance(deadline, this.name, aboveKeys);
    remember(memory, aboveKeys ?? 0n);
  }

  async #syncFirst(deadline: Deadline, memory: Memory): Promise<void> {
    await this.#raiseIfBelow(deadline, await floorOfSyncFrom(deadline, this, await this.#read(deadline)));
    memory.synced = true;
  }

  /** Reads first, since an account that may not raise the counter can still find it high enough. */
  async #raiseIfBelow(deadline: Deadline, floor: bigint | undefined): Promise<void> {
    if (floor === undefined || floor <= this.memory.highestSeen + 1n) return;
    if (floor > ((await this.#read(deadline))?.next ?? 0n)) await this.advance(deadline, floor);
  }

  /** Remembers what it reads, so that a later reservation notices a counter that has gone below it. */
  async #read(deadline: Deadline): Promise<SequenceState | undefined> {
    const { memory } = this;
    const state = await this.context.counters.read(deadline, this.name);
    if (state) remember(memory, state.next);
    return state;
  }
}
