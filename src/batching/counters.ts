import { notFound } from '../errors.js';
import type { Errand, Share } from '../scheduling/errand.js';
import type { Lane } from '../scheduling/lane.js';
import type { Ticket } from '../scheduling/ticket.js';
import type {
  Attempt,
  Claim,
  Frame,
  FrameRequest,
  FrameStore,
  Member,
  SequenceDefinition,
  SequenceState,
} from '../stores/frame-store.js';

type Single = 'reserve' | 'create' | 'claim' | 'read';

/** Whoever has replaced a store's `reserve` by another expects every reservation to pass through it. */
function mayBatch(store: FrameStore, single: Single): boolean {
  let level: FrameStore | null = store;
  while (level && !Object.hasOwn(level, `${single}Many`)) level = Object.getPrototypeOf(level);
  return level !== null && level[single] === store[single] && typeof store[`${single}Many`] === 'function';
}

function errand<Request, Result>(
  store: FrameStore,
  single: Single,
  alone: (member: Member<Request>, attempt: Attempt) => Promise<Result>,
  send: (members: Member<Request>[], attempt: Attempt) => Promise<readonly Share<Result>[]>,
): Errand<Member<Request>, Result> {
  const batch = {
    nameOf: ({ name }: Member<Request>): string => name,
    // With an answer left out, each later one would go to the wrong member. All are then asked for alone.
    send: (members: Member<Request>[], attempt: Attempt): Promise<readonly Share<Result>[]> =>
      Promise.resolve(send(members, attempt)).then((shares) => (shares.length === members.length ? shares : [])),
  };
  return {
    alone,
    get batch() {
      return mayBatch(store, single) ? batch : undefined;
    },
  };
}

/** A store's operations on one row each, as steps of a ticket. Those that are due together go as a batch, if the store has them. */
export class Counters {
  readonly store: FrameStore;
  readonly #lane: Lane;
  readonly #reserve: Errand<Member<FrameRequest>, Frame>;
  readonly #create: Errand<Member<SequenceDefinition>, boolean>;
  readonly #claim: Errand<Member<Claim>, bigint | 'new'>;
  readonly #read: Errand<Member<undefined>, SequenceState | 'missing'>;
  readonly #advance: Errand<Member<bigint>, void>;

  constructor(given: FrameStore, lane: Lane) {
    // An optional method is called only once it is known to be there.
    const store = given as Required<FrameStore>;
    this.store = store;
    this.#lane = lane;
    this.#reserve = errand(
      store,
      'reserve',
      ({ name, request }, attempt) => store.reserve(name, request, attempt),
      async (members, attempt) =>
        (await store.reserveMany(members, attempt)).map((answer, index) =>
          answer === 'missing' ? notFound(members[index]?.name ?? '', 'the table of counters') : answer,
        ),
    );
    this.#create = errand(
      store,
      'create',
      ({ name, request }, attempt) => store.create(name, request, attempt),
      (members, attempt) => store.createMany(members, attempt),
    );
    this.#claim = errand(
      store,
      'claim',
      ({ name, request }, attempt) => store.claim(name, request, attempt),
      (members, attempt) => store.claimMany(members, attempt),
    );
    this.#read = errand(
      store,
      'read',
      async ({ name }, attempt) => (await store.read(name, attempt)) ?? 'missing',
      (members, attempt) =>
        store.readMany(
          members.map(({ name }) => name),
          attempt,
        ),
    );
    this.#advance = { alone: ({ name, request }, attempt) => store.advance(name, request, attempt) };
  }

  reserve(ticket: Ticket, name: string, request: FrameRequest): Promise<Frame> {
    return this.#lane.send(ticket, this.#reserve, { name, request });
  }

  create(ticket: Ticket, name: string, request: SequenceDefinition): Promise<boolean> {
    return this.#lane.send(ticket, this.#create, { name, request });
  }

  claim(ticket: Ticket, name: string, request: Claim): Promise<bigint | 'new'> {
    return this.#lane.send(ticket, this.#claim, { name, request });
  }

  advance(ticket: Ticket, name: string, to: bigint): Promise<void> {
    return this.#lane.send(ticket, this.#advance, { name, request: to });
  }

  async read(ticket: Ticket, name: string): Promise<SequenceState | undefined> {
    const state = await this.#lane.send(ticket, this.#read, { name, request: undefined });
    return state === 'missing' ? undefined : state;
  }
}
