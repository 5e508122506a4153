import { Heap } from './heap.js';
import type { Request } from './request.js';

/** Times on the clock, which a request's deadline is held against. */
export interface Cutoffs {
  /** Up to this, no answer would come in time. */
  shed: number;
  /** Before this, a call of several steps might not finish. */
  late: number;
}

/**
 * The requests that wait for a store, earliest deadline first. Under overload the oldest would all run out halfway, so
 * a call that is short of time gives way to those that can still finish.
 */
export class RequestQueue {
  readonly #ready = new Heap<Request>();
  /** These may hold only some of the connections. */
  readonly #blocked = new Heap<Request>();
  /** These go only when nobody else would. */
  readonly #late = new Heap<Request>();
  #latestTaken = Number.NEGATIVE_INFINITY;

  get isEmpty(): boolean {
    return this.#ready.size + this.#blocked.size + this.#late.size === 0;
  }

  /** A blocked request goes to the back, which is `back`, so that rows that stay locked take turns with the rest. */
  add(request: Request, back: number): void {
    if (request.isBlocked) request.rank = back;
    request.isFollowUp = request.rank <= this.#latestTaken;
    put(request, request.isBlocked ? this.#blocked : this.#ready);
  }

  remove(request: Request): void {
    request.heap?.remove(request);
  }

  /** The request to send next. */
  take(cutoffs: Cutoffs, mayBeBlocked: boolean): Request | undefined {
    for (;;) {
      const [ready, blocked] = [this.#ready.first, mayBeBlocked ? this.#blocked.first : undefined];
      const heap = blocked && !(ready && ready.rank < blocked.rank) ? this.#blocked : ready ? this.#ready : this.#late;
      const request = heap.shift();
      if (!request || this.#admits(request, cutoffs)) return request;
    }
  }

  /** This is where a batch is formed: `first`, and those behind it with the same operation and other rows. */
  takeBatch(first: Request, size: number, cutoffs: Cutoffs): Request[] {
    const heap = first.heap as Heap<Request>;
    const [batch, names, passedOver] = [[first], new Set([first.name]), [] as Request[]];
    while (heap.size > 0 && batch.length < size && passedOver.length < 2 * size) {
      const request = heap.shift() as Request;
      const fits = request.operation === first.operation && request.largestBatch >= size && !names.has(request.name);
      if (!fits) passedOver.push(request);
      else if (this.#admits(request, cutoffs)) {
        names.add(request.name);
        batch.push(request);
      }
    }
    for (const request of passedOver) heap.add(request);
    return batch;
  }

  /** One that cannot be answered in time is shed: it leaves the queue, and its deadline ends it. */
  #admits(request: Request, { shed, late }: Cutoffs): boolean {
    const { expiresAt } = request.deadline;
    if (expiresAt <= shed) return false;
    if (request.heap !== this.#ready) return true;
    if (expiresAt < late && !request.isFollowUp) {
      put(request, this.#late);
      return false;
    }
    this.#latestTaken = Math.max(this.#latestTaken, request.rank);
    return true;
  }
}

function put(request: Request, heap: Heap<Request>): void {
  request.heap = heap;
  heap.add(request);
}
