import type { IdframeError } from '../errors.js';
import type { FrameStore } from '../stores/frame-store.js';
import type { Attempts } from './attempts.js';

/** What all sequences of one allocator share. */
export interface Context {
  readonly store: FrameStore;
  readonly attempts: Attempts;
  /** Opens another database, whose tables `sync` is to read. */
  readonly openStore?: (url: string) => FrameStore;
  readonly create: boolean;
  readonly maxWaiters: number;
  readonly onError: ((error: IdframeError, sequence: string) => void) | undefined;
}
