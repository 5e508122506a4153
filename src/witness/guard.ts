import { checkFrame, type Guard, type Memory, rewound, type Ward } from '../allocator/guard.js';
import type { Counters } from '../batching/counters.js';
import { hasCode, IdframeError, show } from '../errors.js';
import { greater, LAST_BIGINT_ID, lesser, MAX_FRAME_SIZE } from '../limits.js';
import type { Ticket } from '../scheduling/ticket.js';
import type { Frame, FrameRequest } from '../stores/frame-store.js';
import { type Marks, markName } from './marks.js';

const MOST_LOSSES_IN_A_TRY = 16;

/** Uses an ID only if both stores have granted it, so that either may go back. A main store that did is put right. */
export class WitnessGuard implements Guard {
  readonly #main: Counters;
  readonly #marks: Marks;
  readonly #space: string | undefined;
  readonly #checkApart: (ticket: Ticket) => Promise<void>;

  /** `checkApart` throws if both stores are one table, where every claim loses. */
  constructor(main: Counters, marks: Marks, space: string | undefined, checkApart: (ticket: Ticket) => Promise<void>) {
    this.#main = main;
    this.#marks = marks;
    this.#space = space;
    this.#checkApart = checkApart;
  }

  async reserve(ticket: Ticket, row: Ward, memory: Memory, request: FrameRequest): Promise<Frame> {
    const name = markName(row.name, this.#space);
    const probe = this.#marks.probe(ticket, name);
    if (probe) await probe;
    let evidence: string | undefined;
    try {
      for (let losses = 0; losses < MOST_LOSSES_IN_A_TRY; losses++) {
        const frame = checkFrame(await this.#main.reserve(ticket, row.name, request));
        const end = frame.last + 1n;
        let floor = greater(memory.passed + 1n, memory.mark);
        // The counter was at the floor before this frame was asked for, so no race explains it.
        const wentBack = frame.first < floor;
        if (wentBack) {
          floor = await this.#vouchedFloor(ticket, row, memory);
          if (end <= floor) await this.#raiseMain(ticket, row.name, end, floor);
          evidence ??= `its counter offered ${frame.first} after it had passed ${floor - 1n}`;
          if (end <= floor) continue;
        }
        const from = greater(frame.first, floor);
        // After a failure, the frame before this one is most likely our own, and will never be claimed.
        const previous = await this.#marks.claim(ticket, name, from, end, ticket.isFirstTry);
        if (previous >= end && memory.mark === undefined) await this.#checkApart(ticket);
        memory.mark = greater(end, previous);
        // A later frame ends above this one. A mark inside it, or at its end, is that of an earlier copy.
        if (previous > from && previous <= end)
          evidence ??= `its counter offered ${from} after it had passed ${previous - 1n}`;
        else if (previous > end) row.noteLostFrame();
        if (previous < end) return { ...frame, first: greater(from, previous) };
      }
    } finally {
      if (evidence) row.noteRepair(evidence);
    }
    throw new IdframeError(
      'UNAVAILABLE',
      `Sequence ${show(row.name)} lost ${MOST_LOSSES_IN_A_TRY} frames in a row to processes that reach the witness sooner. Use larger frames, or a witness that is nearer.`,
    );
  }

  async advance(ticket: Ticket, row: Ward, memory: Memory, to: bigint): Promise<void> {
    const before = await this.#main.read(ticket, row.name);
    await this.#main.advance(ticket, row.name, to);
    const name = markName(row.name, this.#space);
    const mark = await this.#marks.read(ticket, name);
    if (mark > 0n && mark >= to) return;
    // A target that the counter has passed may lie inside another's frame, where a mark would look like a repeat.
    const end = greater(to, before?.next);
    memory.mark = greater(end, await this.#marks.claim(ticket, name, mark, end, false));
  }

  async startOfMissing(
    ticket: Ticket,
    row: Ward,
    memory: Memory,
    mayCreate: boolean,
    notFound: IdframeError,
  ): Promise<bigint | undefined> {
    const floor = await this.#vouchedFloor(ticket, row, memory);
    if (floor === 0n && !mayCreate) throw notFound;
    if (floor === 0n) return undefined;
    if (!mayCreate) throw goneAt(row.name, floor, notFound);
    row.noteRepair(`its row had vanished, and is made again at ${floor}`);
    return floor;
  }

  /** The first ID that is surely unused. The witness can tell only if it has not gone back as well. */
  async #vouchedFloor(ticket: Ticket, row: Ward, memory: Memory): Promise<bigint> {
    const mark = await this.#marks.read(ticket, markName(row.name, this.#space));
    if (mark < (memory.mark ?? 0n)) {
      throw rewound(row.name, `so did its witness, whose mark is ${mark} and has been ${memory.mark}`);
    }
    if (mark > 0n) memory.mark = mark;
    return greater(memory.passed + 1n, mark);
  }

  /** An account that may only call the routine, or only draw from the service, gets there by reserving. */
  async #raiseMain(ticket: Ticket, name: string, from: bigint, to: bigint): Promise<void> {
    try {
      if (from < to) await this.#main.advance(ticket, name, to);
    } catch (error) {
      if (!hasCode(error, 'UNAUTHORIZED')) throw error;
      for (let reached = from; reached < to; ) {
        const size = Number(lesser(to - reached, BigInt(MAX_FRAME_SIZE)));
        reached = (await this.#main.reserve(ticket, name, { size, max: LAST_BIGINT_ID })).last + 1n;
      }
    }
  }
}

export function goneAt(name: string, mark: bigint, cause?: unknown): IdframeError {
  return new IdframeError(
    'NOT_FOUND',
    `The row of sequence ${show(name)} is gone, and the witness knows of its IDs up to ${mark - 1n}. Make it again at ${mark}: "idframe create" with --start ${mark}.`,
    { cause },
  );
}
