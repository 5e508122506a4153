import { exhausted, hasCode, IdframeError, show } from '../errors.js';
import { greater, lesser, MAX_FRAME_SIZE } from '../limits.js';
import type { Attempt, Frame } from '../stores/frame-store.js';
import type { Context } from './context.js';
import { type BoundColumn, firstFreeId, syncTarget } from './key-floor.js';
import { lastIdOf, type SequenceSettings } from './options.js';

/** What one allocator remembers of a row. `reset()` swaps it, so an operation under way cannot write it back. */
interface Memory {
  exists: boolean;
  /** The counter has been seen above this ID. */
  passed: bigint;
  max: bigint | undefined;
  refusal: IdframeError | undefined;
  /** `syncFrom` has been carried out. */
  synced?: true;
}

function blankMemory(): Memory {
  return { exists: false, passed: -1n, max: undefined, refusal: undefined };
}

/** One sequence's row, with one operation at a time on it, and a watch for a counter that went back. */
export class GuardedRow {
  readonly name: string;
  readonly settings: SequenceSettings;
  /** What plugins fill from this sequence. A missing row starts above their keys. */
  columns: BoundColumn[] | undefined;
  readonly #context: Context;
  #memory = blankMemory();
  #lastInLine: Promise<unknown> | undefined;
  #inLine = 0;

  constructor(name: string, settings: SequenceSettings, context: Context) {
    this.name = name;
    this.settings = settings;
    this.#context = context;
  }

  get refusal(): IdframeError | undefined {
    return this.#memory.refusal;
  }

  /** IDs that nobody had reserved when the row was last seen; undefined before that. */
  get headroom(): bigint | undefined {
    const { passed, max } = this.#memory;
    return passed < 0n ? undefined : greater(0n, lesser(lastIdOf(this.settings), max) - passed);
  }

  bind(column: BoundColumn): void {
    // A plugin may be set up anew for each request, and must not pile up here.
    if (this.#memory.exists) return;
    this.columns ??= [];
    this.columns.push(column);
  }

  forget(): void {
    this.#memory = blankMemory();
  }

  /** Runs `work` when the row is free; at once if it is, so that a prefetch leaves before the caller's loop goes on. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    if (this.#inLine > this.#context.maxWaiters) return Promise.reject(this.overloaded());
    const turn = this.#lastInLine ? this.#lastInLine.then(work, work) : work();
    const leave = (): void => {
      if (--this.#inLine === 0) this.#lastInLine = undefined;
    };
    this.#inLine++;
    this.#lastInLine = turn;
    turn.then(leave, leave);
    return turn;
  }

  /** One attempt, to be made in turn. Resolves to undefined if `forget()` made the frame stale. */
  async reserve(size: number, widenUpTo: number | undefined, isFirstTry: boolean): Promise<Frame | undefined> {
    const memory = this.#memory;
    if (memory.refusal) throw memory.refusal;
    const { store, attempts } = this.#context;
    const request = { size: Math.min(size, MAX_FRAME_SIZE), max: lastIdOf(this.settings), widenUpTo };
    const reserve = (attempt: Attempt): Promise<Frame> => store.reserve(this.name, request, attempt);
    try {
      if (this.settings.syncFrom && !memory.synced) await this.#syncFirst(memory, isFirstTry);
      const frame = await attempts.once((attempt) => this.#onRow(memory, undefined, reserve, attempt), isFirstTry);
      return memory === this.#memory ? this.#admit(frame, request.max) : undefined;
    } catch (error) {
      if (memory !== this.#memory && !attempts.closed) return undefined;
      if (hasCode(error, 'REWOUND')) memory.refusal = error;
      throw error;
    }
  }

  /** One attempt, to be made in turn. On a refused sequence this is the repair, so it may make the row again. */
  async advance(to: bigint, isFirstTry: boolean): Promise<void> {
    const memory = this.#memory;
    const { store, attempts } = this.#context;
    const target = memory.refusal ? greater(to, memory.passed + 1n) : to;
    const known = memory.refusal ? blankMemory() : memory;
    const advance = (attempt: Attempt): Promise<void> => store.advance(this.name, target, attempt);
    try {
      await attempts.once((attempt) => this.#onRow(known, target, advance, attempt), isFirstTry);
    } catch (error) {
      if (hasCode(error, 'REWOUND')) memory.refusal = error;
      throw error;
    }
    memory.exists = true;
    memory.passed = greater(memory.passed, target - 1n);
  }

  overloaded(): IdframeError {
    return new IdframeError(
      'OVERLOADED',
      `${this.#context.maxWaiters} calls already wait on sequence ${show(this.name)}. Use take() for many IDs, slow the callers, or raise maxWaiters.`,
    );
  }

  async #syncFirst(memory: Memory, isFirstTry: boolean): Promise<void> {
    const context = this.#context;
    const target = await context.attempts.once((attempt) => syncTarget(context, this, attempt), isFirstTry);
    if (target !== undefined) await this.advance(target, isFirstTry);
    memory.synced = true;
  }

  async #onRow<T>(
    memory: Memory,
    lowestStart: bigint | undefined,
    operation: (attempt: Attempt) => Promise<T>,
    attempt: Attempt,
  ): Promise<T> {
    try {
      return await operation(attempt);
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
      if (memory.exists) throw this.#rewound('its row has vanished', error);
      if (!this.#context.create) throw error;
    }
    const { frameSize, max } = this.settings;
    const start = this.columns ? await firstFreeId(this.#context, this, attempt) : this.settings.start;
    // Born at its target: a row made lower and raised afterwards could be drawn on in between.
    const first = lowestStart === undefined ? start : greater(start ?? 1n, lowestStart);
    await this.#context.store.create(this.name, { start: first, frameSize, max }, attempt);
    memory.exists = true;
    return this.#onRow(memory, lowestStart, operation, attempt);
  }

  #admit(frame: Frame, max: bigint): Frame {
    const { first } = frame;
    if (typeof first !== 'bigint' || typeof frame.last !== 'bigint' || frame.last < first) {
      throw new IdframeError('UNAVAILABLE', 'The store must return { first, last } as bigints, with first <= last.', {
        retryable: false,
      });
    }
    const memory = this.#memory;
    if (memory.exists && first <= memory.passed) {
      throw this.#rewound(`its counter offered ${first} after it had passed ${memory.passed}`);
    }
    memory.exists = true;
    memory.passed = frame.last;
    memory.max = frame.max;
    if (first > max) throw exhausted(this.name, max);
    return {
      first,
      last: lesser(lesser(frame.last, max), first + BigInt(MAX_FRAME_SIZE - 1)),
      frameSize: frame.frameSize,
    };
  }

  #rewound(evidence: string, cause?: unknown): IdframeError {
    return new IdframeError(
      'REWOUND',
      `Sequence ${show(this.name)} went back: ${evidence}. More IDs could be duplicates, so it is refused. Raise it above the keys in use (idframe sync), then call reset() or restart.`,
      { cause },
    );
  }
}
