import { exhausted, hasCode, IdframeError, show, tell } from '../errors.js';
import { greater, lesser, MAX_FRAME_SIZE } from '../limits.js';
import type { Ticket } from '../scheduling/ticket.js';
import type { Frame, FrameRequest, SequenceState } from '../stores/frame-store.js';
import type { Context } from './context.js';
import { checkFrame, type Memory, rewound, type Ward } from './guard.js';
import { type BoundColumn, largestKeyIn, syncTarget, tellUnread } from './key-floor.js';
import { lastIdOf, type SequenceSettings } from './options.js';
import { isTraced, traced } from './tracing.js';

const LONGEST_STEP = BigInt(MAX_FRAME_SIZE - 1);

function blankMemory(): Memory {
  return { exists: false, passed: -1n, max: undefined, refusal: undefined };
}

/** The row has been seen at `next` or above. From now on it may neither vanish nor offer less. */
function remember(memory: Memory, next: bigint): void {
  memory.exists = true;
  memory.passed = greater(memory.passed, next - 1n);
}

/** One sequence's row: it makes it when it is missing, and watches for a counter that went back. */
export class GuardedRow implements Ward {
  readonly name: string;
  readonly settings: SequenceSettings;
  /** What plugins fill from this sequence. A missing row starts above their keys. */
  columns: BoundColumn[] | undefined;
  memory: Memory;
  /** Exists once the witness has had something to say. */
  incidents: { repairs: number; framesLost: number } | undefined;
  readonly #context: Context;

  constructor(name: string, settings: SequenceSettings, context: Context, memory = blankMemory()) {
    this.name = name;
    this.settings = settings;
    this.memory = memory;
    this.#context = context;
  }

  get refusal(): IdframeError | undefined {
    return this.memory.refusal;
  }

  /** IDs that nobody had reserved when the row was last seen; undefined before that. */
  get headroom(): bigint | undefined {
    const { passed, max } = this.memory;
    return passed < 0n ? undefined : greater(0n, lesser(lastIdOf(this.settings), max) - passed);
  }

  bind(column: BoundColumn): void {
    this.columns ??= [];
    // A plugin may be set up anew for each request, and must not pile up here. After `reset()` its column counts again.
    const isSame = ({ path }: BoundColumn): boolean => path.join('\0') === column.path.join('\0');
    if (this.memory.exists) this.columns = this.columns.filter((known) => !isSame(known));
    this.columns.push(column);
  }

  forget(): void {
    this.memory = blankMemory();
  }

  /** One try, to be made in turn. Resolves to undefined if `forget()` made the frame stale. */
  reserve(ticket: Ticket, size: number, widenUpTo: number | undefined): Promise<Frame | undefined> {
    const request = { size: Math.min(size, MAX_FRAME_SIZE), max: lastIdOf(this.settings), widenUpTo };
    return isTraced()
      ? traced(this.name, request.size, () => this.#reserve(ticket, request))
      : this.#reserve(ticket, request);
  }

  /** One try, to be made in turn. On a refused sequence this is the repair, so it may make the row again. */
  async advance(ticket: Ticket, to: bigint): Promise<void> {
    const { memory } = this;
    const target = memory.refusal ? greater(to, memory.passed + 1n) : to;
    const known = memory.refusal ? blankMemory() : memory;
    try {
      const advance = (): Promise<void> =>
        this.#context.guard.advance(ticket, this, known, target).catch(async (error: unknown) => {
          await this.#makeIfMissing(ticket, known, target, error);
          return advance();
        });
      await advance();
    } catch (error) {
      if (hasCode(error, 'REWOUND')) memory.refusal = error;
      throw error;
    }
    remember(memory, target);
  }

  /** One try, to be made in turn: raises the counter above a column's keys. Resolves to the first ID that is not among them. */
  async clear(ticket: Ticket, column: BoundColumn): Promise<bigint | undefined> {
    const context = this.#context;
    const largest = await context.attempts.step(ticket, (attempt) => largestKeyIn(context, this, [column], attempt));
    if (largest === undefined) return undefined;
    try {
      const isPassed = largest <= this.memory.passed || largest < ((await this.#read(ticket, this.memory))?.next ?? 0n);
      if (!isPassed) await this.advance(ticket, largest + 1n);
    } catch (error) {
      if (!hasCode(error, 'UNAUTHORIZED')) throw error;
      tellUnread(context, this.name, column, error);
    }
    return largest + 1n;
  }

  noteRepair(evidence: string): void {
    this.#incidents().repairs++;
    const message = `Sequence ${show(this.name)} went back: ${evidence}. It was repaired from the witness, and no ID is issued twice. If no restore or failover explains it, find what lowered the counter.`;
    tell(this.#context.onError, Object.assign(new IdframeError('REWOUND', message), { repaired: true }), this.name);
  }

  noteLostFrame(): void {
    this.#incidents().framesLost++;
  }

  #incidents(): { repairs: number; framesLost: number } {
    this.incidents ??= { repairs: 0, framesLost: 0 };
    return this.incidents;
  }

  /** Whatever relies on where the counter is must notice if it goes back. */
  async #read(ticket: Ticket, memory: Memory): Promise<SequenceState | undefined> {
    const state = await this.#context.counters.read(ticket, this.name);
    if (state) remember(memory, state.next);
    return state;
  }

  async #syncFirst(ticket: Ticket, memory: Memory): Promise<void> {
    const context = this.#context;
    const state = await this.#read(ticket, memory);
    const target = await context.attempts.step(ticket, (attempt) => syncTarget(context, this, state, attempt));
    if (target !== undefined) await this.advance(ticket, target);
    memory.synced = true;
  }

  /** One function and one promise, since thousands of these may be under way at once. */
  async #reserve(ticket: Ticket, request: FrameRequest): Promise<Frame | undefined> {
    const { memory } = this;
    if (memory.refusal) throw memory.refusal;
    try {
      if (this.settings.syncFrom && !memory.synced) await this.#syncFirst(ticket, memory);
      if (memory.unread) for (const column of memory.unread) await this.clear(ticket, column);
      for (;;) {
        try {
          const frame = await this.#context.guard.reserve(ticket, this, memory, request);
          return memory === this.memory ? this.#admit(checkFrame(frame), request) : undefined;
        } catch (error) {
          await this.#makeIfMissing(ticket, memory, undefined, error);
        }
      }
    } catch (error) {
      if (memory !== this.memory && !ticket.ended) return undefined;
      if (hasCode(error, 'REWOUND')) memory.refusal = error;
      throw error;
    }
  }

  /** Born at its target: a row made lower and raised afterwards could be drawn on in between. */
  async #makeIfMissing(ticket: Ticket, memory: Memory, target: bigint | undefined, error: unknown): Promise<void> {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
    const context = this.#context;
    const floor = await context.guard.startOfMissing(ticket, this, memory, context.create, error);
    const { columns, settings } = this;
    const largest =
      columns && (await context.attempts.step(ticket, (attempt) => largestKeyIn(context, this, columns, attempt)));
    const aboveKeys = largest === undefined ? undefined : largest + 1n;
    let { start, frameSize, max } = settings;
    for (const least of [floor, target, aboveKeys]) if (least !== undefined) start = greater(start ?? 1n, least);
    const isMade = await context.counters.create(ticket, this.name, { start, frameSize, max });
    // Whoever made it first may know nothing of these keys.
    if (!isMade && aboveKeys !== undefined) await context.counters.advance(ticket, this.name, aboveKeys);
    remember(memory, aboveKeys ?? 0n);
  }

  #admit({ first, last, frameSize, max: rowMax }: Frame, { max }: FrameRequest): Frame {
    const { memory } = this;
    if (memory.exists && first <= memory.passed) {
      throw rewound(this.name, `its counter offered ${first} after it had passed ${memory.passed}`);
    }
    memory.exists = true;
    memory.passed = last;
    memory.max = rowMax;
    if (first > max) throw exhausted(this.name, max);
    return { first, last: lesser(lesser(last, max), first + LONGEST_STEP), frameSize };
  }
}
