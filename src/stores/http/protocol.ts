import { invalid, show } from '../../errors.js';
import type { Attempt, FrameStore, SequenceState } from '../frame-store.js';

/** What the service and its client agree on. */
export const MAX_LEASE = 1_000_000;

export const BATCH_PATHS = { frames: '/v1/batch/frames', create: '/v1/batch/create' } as const;

export interface StateDocument {
  name: string;
  next: string;
  frameSize: number | null;
  max: string | null;
}

export function stateToDocument({ name, next, frameSize, max }: SequenceState): StateDocument {
  return { name, next: String(next), frameSize: frameSize ?? null, max: max === undefined ? null : String(max) };
}

/** A token travels in a header, where anything else would be mangled, or would break the header. */
export const TOKEN_PATTERN = /^[\x21-\x7e]{1,1024}$/;

export function segmentOf(name: string): string {
  // URLs give these two a meaning of their own, even when they are percent-encoded.
  if (name === '.' || name === '..') throw invalid(`The name ${show(name)} cannot stand in a URL. Choose another.`);
  return encodeURIComponent(name);
}

export const ON_SERVICE = Symbol.for('idframe.service');

/** A store over the service, which can be asked on its other routes too. */
export interface OnService extends FrameStore {
  request(
    method: string,
    path: string,
    body: object | undefined,
    attempt: Attempt,
  ): Promise<{ body: Record<string, unknown> }>;
}

export function isOnService(store: FrameStore): store is OnService {
  return ON_SERVICE in store;
}
