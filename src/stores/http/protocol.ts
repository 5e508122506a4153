import type { SequenceState } from '../frame-store.js';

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
