import { Counters } from '../batching/counters.js';
import type { ErrorListener } from '../errors.js';
import type { Finding, FrameStore, Page, SequenceState } from '../stores/frame-store.js';
import type { Attempts } from './attempts.js';
import { type Guard, refusingGuard } from './guard.js';

/** The second store, as the allocator sees it. */
export interface WitnessView {
  /** `space` keeps the marks of another table's counters apart. */
  guardFor(counters: Counters, space?: string): Guard;
  mark(name: string): Promise<bigint | undefined>;
  marks(page: Page): Promise<SequenceState[]>;
  check(): Promise<void>;
  inspect(): Promise<Finding[]>;
  close(): Promise<void>;
}

/** What all sequences of one allocator share. */
export interface Context {
  readonly store: FrameStore;
  readonly attempts: Attempts;
  readonly counters: Counters;
  readonly guard: Guard;
  readonly witness: WitnessView | undefined;
  /** Opens another database, whose tables `sync` is to read. */
  readonly openStore?: (url: string) => FrameStore;
  readonly create: boolean;
  readonly prefetch: boolean;
  readonly maxWaiters: number;
  readonly onError: ErrorListener | undefined;
}

/** A context for one table of counters. `space` keeps its marks apart from those of the allocator's own table. */
export function over(
  store: FrameStore,
  shared: Omit<Context, 'store' | 'counters' | 'guard'>,
  space?: string,
): Context {
  const counters = new Counters(store, shared.attempts.lane);
  return { ...shared, store, counters, guard: shared.witness?.guardFor(counters, space) ?? refusingGuard(counters) };
}
