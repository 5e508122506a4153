import type { IdframeError } from '../errors.js';
import type { FrameBuffer } from './frame-buffer.js';
import type { GuardedRow } from './guarded-row.js';
import type { SequenceStats } from './sequence.js';

/** What has happened to one sequence in this allocator. */
export class Tally {
  waits = 0;
  failuresInARow = 0;
  #reservations = 0;
  #failures = 0;
  #leased = 0;
  #lastError: IdframeError | undefined;

  get currentError(): IdframeError | undefined {
    return this.failuresInARow > 0 ? this.#lastError : undefined;
  }

  reserved(leased: number): void {
    this.#reservations++;
    this.#leased += leased;
    this.failuresInARow = 0;
  }

  failed(error: IdframeError): void {
    this.#failures++;
    this.failuresInARow++;
    this.#lastError = error;
  }

  stats(buffer: FrameBuffer, row: GuardedRow, waiting: number): SequenceStats {
    return {
      issued: buffer.issued + this.#leased,
      buffered: buffer.size,
      reservations: this.#reservations,
      waits: this.waits,
      waiting,
      failures: this.#failures,
      repairs: row.incidents?.repairs ?? 0,
      framesLost: row.incidents?.framesLost ?? 0,
      headroom: row.headroom,
      failing: (row.refusal ?? this.currentError) !== undefined,
      lastError: this.#lastError ?? row.refusal,
    };
  }
}
