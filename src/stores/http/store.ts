import { exhausted, hasCode, IdframeError, invalid, show } from '../../errors.js';
import { lesser } from '../../limits.js';
import { checkKeys } from '../../validate.js';
import type {
  Attempt,
  BatchAnswer,
  Frame,
  FrameRequest,
  FrameStore,
  Member,
  Page,
  SequenceChanges,
  SequenceDefinition,
  SequenceState,
} from '../frame-store.js';
import { BATCH_PATHS, MAX_LEASE, ON_SERVICE, type OnService, segmentOf } from './protocol.js';
import { Replicas, type Reply, ServiceError } from './replicas.js';

export interface HttpStoreOptions {
  /** The service, or its replicas. All must be over one database. */
  url: string | readonly string[];
  token?: string;
}

/** After a service has shown that it knows no batches, it is asked again this much later, in case it was upgraded. */
const ALONE_MS = 60_000;

function exactId(value: unknown): bigint {
  if (typeof value === 'string' && /^\d{1,38}$/.test(value)) return BigInt(value);
  throw invalid(`The service sent ${show(value)} for an ID. Check that the URL leads to an idframe service.`);
}

function toState({ name, next, frameSize, max }: Record<string, unknown>): SequenceState {
  return {
    name: String(name),
    next: exactId(next),
    frameSize: typeof frameSize === 'number' ? frameSize : undefined,
    max: max === null ? undefined : exactId(max),
  };
}

function toDocument({ start, frameSize, max }: SequenceDefinition): object {
  return { start: start?.toString(), frameSize, max: max?.toString() };
}

const pathOf = (name: string): string => `/v1/sequences/${segmentOf(name)}`;

/** Each member's result, found by its name. A service of version 0.1 names none, and answers all in their order. */
function resultsFor(members: { name: string }[], results: Record<string, unknown>[]): Record<string, unknown>[] {
  const named = new Map(results.map((result) => [result.name, result]));
  if (named.size === 1 && named.has(undefined) && results.length === members.length) return results;
  return members.map(({ name }) => named.get(name) ?? {});
}

class HttpStore implements OnService {
  readonly request: OnService['request'];
  readonly #replicas: Replicas;
  #aloneUntil = 0;

  constructor(replicas: Replicas) {
    this.#replicas = replicas;
    this.request = (...request) => replicas.send(...request);
    Object.assign(this, { [ON_SERVICE]: true });
  }

  async reserve(name: string, { size, max, widenUpTo }: FrameRequest, attempt: Attempt): Promise<Frame> {
    const row = widenUpTo === undefined ? undefined : await this.#readOrFail(name, attempt);
    const wanted = Math.min(MAX_LEASE, Math.max(size, Math.min(row?.frameSize ?? 1, widenUpTo ?? 1)));
    // Whether a new row is made, and from what start, is this allocator's choice, not the service's.
    const lease = (count: number): Promise<Reply> =>
      this.#replicas.send('POST', `${pathOf(name)}/frames?size=${count}&create=false`, undefined, attempt);
    const { body, headers } = await lease(wanted).catch((error: ServiceError) =>
      // A frame may be larger than the token's rate ever allows. Half is left to other sequences.
      error.idsLeft ? lease(Math.min(wanted, Math.ceil(error.idsLeft / 2))) : Promise.reject(error),
    );
    const first = exactId(body.first);
    if (first > max) throw exhausted(name, max);
    const rowMax = headers.get('idframe-max');
    return {
      first,
      last: lesser(exactId(body.last), max),
      frameSize: row?.frameSize,
      max: rowMax ? exactId(rowMax) : undefined,
    };
  }

  async create(name: string, definition: SequenceDefinition, attempt: Attempt): Promise<boolean> {
    try {
      return (await this.#replicas.send('PUT', pathOf(name), toDocument(definition), attempt)).status === 201;
    } catch (error) {
      const status = error instanceof ServiceError ? error.status : undefined;
      if (status === 409) return false;
      if (status !== 403) throw error;
      const message = `The service has no sequence ${show(name)} that this token may create. Check the name, or create it with the admin token.`;
      throw new IdframeError('NOT_FOUND', message, { cause: error });
    }
  }

  async reserveMany(
    members: readonly Member<FrameRequest>[],
    attempt: Attempt,
  ): Promise<BatchAnswer<Frame | 'missing'>[]> {
    const asked = members.map(({ name, request: { size, widenUpTo } }) => ({
      name,
      size: Math.min(size, MAX_LEASE),
      widenUpTo: widenUpTo && Math.min(widenUpTo, MAX_LEASE),
    }));
    const results = await this.#sendBatch(BATCH_PATHS.frames, asked, attempt);
    return members.map(({ request: { max } }, index) => {
      const { code, mark, first, last, frameSize, max: rowMax } = results[index] ?? {};
      if (code === 'NOT_FOUND' && mark === undefined) return 'missing';
      if (first === undefined || exactId(first) > max) return undefined;
      const size = typeof frameSize === 'number' ? frameSize : undefined;
      return { first: exactId(first), last: lesser(exactId(last), max), frameSize: size, max: exactId(rowMax) };
    });
  }

  async createMany(members: readonly Member<SequenceDefinition>[], attempt: Attempt): Promise<BatchAnswer<boolean>[]> {
    const asked = members.map(({ name, request }) => ({ name, ...toDocument(request) }));
    const results = await this.#sendBatch(BATCH_PATHS.create, asked, attempt);
    return results.map(({ created }) => (typeof created === 'boolean' ? created : undefined));
  }

  async advance(name: string, to: bigint, attempt: Attempt): Promise<void> {
    await this.#replicas.send('POST', `${pathOf(name)}/advance`, { to: String(to) }, attempt);
  }

  async alter(name: string, { max, frameSize }: SequenceChanges, attempt: Attempt): Promise<boolean> {
    try {
      await this.#replicas.send(
        'PATCH',
        pathOf(name),
        { max: max === null ? max : max?.toString(), frameSize },
        attempt,
      );
      return true;
    } catch (error) {
      if (error instanceof ServiceError && error.status === 409) return false;
      throw error;
    }
  }

  async read(name: string, attempt: Attempt): Promise<SequenceState | undefined> {
    try {
      return await this.#readOrFail(name, attempt);
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) return undefined;
      throw error;
    }
  }

  async list({ after, limit }: Page, attempt: Attempt): Promise<SequenceState[]> {
    const query = `limit=${limit}${after === undefined ? '' : `&after=${encodeURIComponent(after)}`}`;
    const { body } = await this.#replicas.send('GET', `/v1/sequences?${query}`, undefined, attempt);
    return (body.sequences as Record<string, unknown>[]).map(toState);
  }

  /** `fetch` owns the connections, and they do not keep the process alive. */
  async close(): Promise<void> {}

  /** Empty where the batch as such was refused: by a service that has none, a proxy's limit, or a token's rights. */
  async #sendBatch(path: string, sequences: { name: string }[], attempt: Attempt): Promise<Record<string, unknown>[]> {
    if (performance.now() < this.#aloneUntil) return [];
    try {
      const { results } = (await this.#replicas.send('POST', path, { sequences }, attempt)).body;
      return Array.isArray(results) ? resultsFor(sequences, results) : [];
    } catch (error) {
      if (error instanceof ServiceError && error.status === 429) return [];
      if (!(error instanceof ServiceError) || error.retryable || error.status === 401) throw error;
      if (error.status !== 403) this.#aloneUntil = performance.now() + ALONE_MS;
      return [];
    }
  }

  async #readOrFail(name: string, attempt: Attempt): Promise<SequenceState> {
    return toState((await this.#replicas.send('GET', pathOf(name), undefined, attempt)).body);
  }
}

/**
 * A store that leases frames from the idframe service, and fails over between its replicas.
 *
 * @example
 * ```js
 * import { httpStore } from 'idframe';
 *
 * const store = httpStore({ url: [process.env.ID_SERVICE_A, process.env.ID_SERVICE_B] });
 * console.log(await createAllocator({ store }).sequence('orders').next()); // 1
 * ```
 */
export function httpStore(options: HttpStoreOptions): FrameStore {
  checkKeys('httpStore()', options, ['url', 'token']);
  return new HttpStore(new Replicas([options.url].flat(), options.token));
}
