import type { IdframeError } from '../errors.js';
import type { FrameBuffer } from './frame-buffer.js';
import type { Row } from './row.js';
import type { SequenceStats } from './sequence.js';

/** What has happened to one sequence in this allocator. */
export class Statistics {
  waits = 0;
  leased = 0;
  /** Passing failures only. They set the next pause, and mark the row as blocked. */
  failuresInARow = 0;
  /** The last error, until a reservation succeeds. */
  currentError: IdframeError | undefined;
  #waitedMs = 0;
  #waiting = 0;
  #waitingSince = 0;
  #reservations = 0;
  #failures = 0;
  #lastError: IdframeError | undefined;

  /** `count` calls wait for the buffer from `now` on. */
  setWaiting(count: number, now: number): void {
    this.#waitedMs += this.#waiting * (now - this.#waitingSince);
    this.#waiting = count;
    this.#waitingSince = now;
  }

  reserved(): void {
    this.#reservations++;
    this.recovered();
  }

  recovered(): void {
    this.failuresInARow = 0;
    this.currentError = undefined;
  }

  failed(error: IdframeError): void {
    this.#failures++;
    this.#lastError = this.currentError = error;
  }

  of(buffer: FrameBuffer, { repairs, framesLost, headroom, memory }: Row, waiting: number): SequenceStats {
    return {
      issued: buffer.issued + this.leased,
      buffered: buffer.size,
      reservations: this.#reservations,
      waits: this.waits,
      waitedMs: this.#waitedMs,
      waiting,
      failures: this.#failures,
      repairs,
      framesLost,
      headroom,
      failing: (memory.refusal ?? this.currentError) !== undefined,
      lastError: this.#lastError ?? memory.refusal,
    };
  }
}
