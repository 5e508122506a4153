import type { Counters } from '../batching/counters.js';
import { IdframeError, show } from '../errors.js';
import type { Ticket } from '../scheduling/ticket.js';
import type { Frame, FrameRequest } from '../stores/frame-store.js';
import type { BoundColumn } from './key-floor.js';

/** What one allocator remembers of a row. `reset()` swaps it, so an operation under way cannot write it back. */
export interface Memory {
  exists: boolean;
  /** The counter has been seen above this ID. */
  passed: bigint;
  max: bigint | undefined;
  refusal: IdframeError | undefined;
  /** `syncFrom` has been carried out. */
  synced?: true;
  /** Columns whose keys could not be seen yet, and are looked for before each reservation. */
  unread?: Set<BoundColumn>;
  /** The witness's mark has been seen this high. */
  mark?: bigint;
}

/** The row that a guard works for. */
export interface Ward {
  readonly name: string;
  noteRepair(evidence: string): void;
  noteLostFrame(): void;
}

/** Stands between a row and its store, and decides what a counter that went back leads to. */
export interface Guard {
  /** A frame above all that `memory` has seen. */
  reserve(ticket: Ticket, row: Ward, memory: Memory, request: FrameRequest): Promise<Frame>;
  advance(ticket: Ticket, row: Ward, memory: Memory, to: bigint): Promise<void>;
  /** The least ID at which a missing row may be made, if there is a least. Throws if it may not be made. */
  startOfMissing(
    ticket: Ticket,
    row: Ward,
    memory: Memory,
    mayCreate: boolean,
    notFound: IdframeError,
  ): Promise<bigint | undefined>;
}

export function checkFrame(frame: Frame): Frame {
  if (typeof frame?.first === 'bigint' && typeof frame.last === 'bigint' && frame.last >= frame.first) return frame;
  throw new IdframeError('UNAVAILABLE', 'The store must return { first, last } as bigints, with first <= last.', {
    retryable: false,
  });
}

export function rewound(name: string, evidence: string, cause?: unknown): IdframeError {
  return new IdframeError(
    'REWOUND',
    `Sequence ${show(name)} went back: ${evidence}. More IDs could be duplicates, so it is refused. Raise it above the keys in use (idframe sync), then call reset() or restart.`,
    { cause },
  );
}

/** With no witness, nothing knows how far a counter had come, so one that went back can only be refused. */
export function refusingGuard(counters: Counters): Guard {
  return {
    reserve: (ticket, { name }, _, request) => counters.reserve(ticket, name, request),
    advance: (ticket, { name }, _, to) => counters.advance(ticket, name, to),
    async startOfMissing(_, { name }, memory, mayCreate, notFound) {
      if (memory.exists) throw rewound(name, 'its row has vanished', notFound);
      if (!mayCreate) throw notFound;
      return undefined;
    },
  };
}
