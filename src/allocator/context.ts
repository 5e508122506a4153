import type { IdframeError } from '../errors.js';
import type { FrameStore } from '../stores/frame-store.js';
import type { Attempts } from './attempts.js';

/** What all sequences of one allocator share. */
export interface Context {
  readonly store: FrameStore;
  readonly attempts: Attempts;
  readonly create: boolean;
  readonly maxWaiters: number;
  readonly onError: ((error: IdframeError, sequence: string) => void) | undefined;
}
