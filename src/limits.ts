/** The row stores the first unreserved ID in a signed 64-bit column, so the last ID is one below its top. */
export const INT64_MAX = 2n ** 63n - 1n;
export const LAST_BIGINT_ID = INT64_MAX - 1n;
export const LAST_NUMBER_ID = BigInt(Number.MAX_SAFE_INTEGER);

export const MAX_NAME_LENGTH = 200;
export const MAX_TAKE = 1_000_000;
export const MAX_FRAME_SIZE = 1_000_000_000;
export const MAX_PAGE_SIZE = 1000;
export const MAX_BATCH_SIZE = 1000;
export const MAX_TIMEOUT_MS = 86_400_000;

export const DEFAULT_TABLE = 'idframe_sequences';
export const WITNESS_TABLE = 'idframe_witness';
export const DEFAULT_FRAME_SIZE = 50;
export const DEFAULT_MAX_FRAME_SIZE = 1_000_000;
export const DEFAULT_TIMEOUT_MS = 10_000;
export const DEFAULT_MAX_WAITERS = 100_000;

export function lesser(a: bigint, b: bigint | undefined): bigint {
  return b !== undefined && b < a ? b : a;
}

export function greater(a: bigint, b: bigint | undefined): bigint {
  return b !== undefined && b > a ? b : a;
}

/** What a counter has yet to issue. */
export interface IdsLeft {
  next: bigint;
  max?: bigint | undefined;
}

/** Whether two counters can come to issue the same ID. */
export function overlap(a: IdsLeft, b: IdsLeft): boolean {
  return a.next <= (b.max ?? LAST_BIGINT_ID) && b.next <= (a.max ?? LAST_BIGINT_ID);
}
