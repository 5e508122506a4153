import type { IdframeError } from '../errors.js';
import { MAX_BATCH_SIZE } from '../limits.js';
import type { Attempt, Member } from '../stores/frame-store.js';
import type { AdaptiveLimit } from './adaptive-limit.js';
import type { Deadline, Step } from './deadline.js';
import type { Heap, Ranked } from './heap.js';

export const SMALLEST_BATCH = 4;

/** A member's part of a batch's answer: its result, its own error, a row that is locked, or undefined to ask alone. */
export type Answer<Result> = Result | IdframeError | 'locked' | undefined;

export interface Batching<Input, Result> {
  readonly size: AdaptiveLimit;
  run(members: Member<Input>[], attempt: Attempt): Promise<readonly Answer<Result>[]>;
}

/** One kind of store operation. */
export interface Operation<Input = unknown, Result = unknown> {
  run(name: string, input: Input, attempt: Attempt): Promise<Result>;
  /** Set while the store can take several at once. */
  readonly batching?: Batching<Input, Result> | undefined;
  /** Not the quick work on one row, but such as reading keys. Its time says nothing about the store's load. */
  readonly isScan?: true;
}

export interface RequestOwner {
  withdraw(request: Request): void;
  whyLate(request: Request): IdframeError;
}

/** One operation on one row, from the queue to its answer. */
export class Request implements Ranked, Step {
  /** Its place in the queue. */
  rank: number;
  slot = -1;
  /** The part of the queue, or the attempt, that holds it. */
  heap: Heap<Request> | undefined;
  attempt: { suspected: string | undefined; startedAt: number } | undefined;
  queuedAt = 0;
  /** A later step of a call that has had its turn. */
  isFollowUp = false;
  timesLocked = 0;
  /** What the store said of the lock. */
  lockError: IdframeError | undefined;
  largestBatch = MAX_BATCH_SIZE;
  isSettled = false;
  readonly deadline: Deadline;
  readonly operation: Operation;
  readonly name: string;
  readonly input: unknown;
  readonly result: Promise<unknown>;
  readonly #owner: RequestOwner;
  #resolve!: (result: unknown) => void;
  #reject!: (error: unknown) => void;

  constructor(owner: RequestOwner, deadline: Deadline, operation: Operation, name: string, input: unknown) {
    this.#owner = owner;
    this.deadline = deadline;
    this.rank = deadline.expiresAt;
    this.operation = operation;
    this.name = name;
    this.input = input;
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  /** Its row was locked, or its last try failed. It may well hold a connection for long. */
  get isBlocked(): boolean {
    return this.timesLocked > 0 || this.deadline.failures > 0;
  }

  resolve(result: unknown): void {
    this.isSettled = true;
    this.#resolve(result);
  }

  reject(error: unknown): void {
    this.isSettled = true;
    this.#reject(error);
  }

  cancel(error: unknown): void {
    if (this.isSettled) return;
    this.reject(error);
    this.#owner.withdraw(this);
  }

  whyLate(): IdframeError | undefined {
    return this.isSettled ? undefined : this.#owner.whyLate(this);
  }
}
