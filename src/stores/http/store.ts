import { exhausted, hasCode, IdframeError, invalid, show } from '../../errors.js';
import { lesser } from '../../limits.js';
import { checkKeys } from '../../validate.js';
import type {
  Attempt,
  Frame,
  FrameRequest,
  FrameStore,
  Page,
  SequenceDefinition,
  SequenceState,
} from '../frame-store.js';
import { MAX_LEASE } from './protocol.js';
import { Replicas, ServiceError } from './replicas.js';

export interface HttpStoreOptions {
  /** The service, or its replicas. All must be over one database. */
  url: string | readonly string[];
  token?: string;
}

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

function pathOf(name: string): string {
  // URLs give these two a meaning of their own, even when they are percent-encoded.
  if (name === '.' || name === '..') throw invalid(`The name ${show(name)} cannot stand in a URL. Choose another.`);
  return `/v1/sequences/${encodeURIComponent(name)}`;
}

class HttpStore implements FrameStore {
  readonly #replicas: Replicas;

  constructor(replicas: Replicas) {
    this.#replicas = replicas;
  }

  async reserve(name: string, { size, max, widenUpTo }: FrameRequest, attempt: Attempt): Promise<Frame> {
    const row = widenUpTo === undefined ? undefined : await this.#readOrFail(name, attempt);
    const wanted = Math.min(MAX_LEASE, Math.max(size, Math.min(row?.frameSize ?? 1, widenUpTo ?? 1)));
    // Whether a missing row is made, and from what start, is this allocator's choice, not the service's.
    const path = `${pathOf(name)}/frames?size=${wanted}&create=false`;
    const { body, headers } = await this.#replicas.send('POST', path, undefined, attempt);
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

  async create(name: string, { start, frameSize, max }: SequenceDefinition, attempt: Attempt): Promise<boolean> {
    const definition = { start: start?.toString(), frameSize, max: max?.toString() };
    try {
      return (await this.#replicas.send('PUT', pathOf(name), definition, attempt)).status === 201;
    } catch (error) {
      const status = error instanceof ServiceError ? error.status : undefined;
      if (status === 409) return false;
      if (status !== 403) throw error;
      const message = `The service has no sequence ${show(name)} that this token may create. Check the name, or create it with the admin token.`;
      throw new IdframeError('NOT_FOUND', message, { cause: error });
    }
  }

  async advance(name: string, to: bigint, attempt: Attempt): Promise<void> {
    await this.#replicas.send('POST', `${pathOf(name)}/advance`, { to: String(to) }, attempt);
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

  async #readOrFail(name: string, attempt: Attempt): Promise<SequenceState> {
    return toState((await this.#replicas.send('GET', pathOf(name), undefined, attempt)).body);
  }
}

/** Leases frames from the idframe service, and fails over between its replicas. */
export function httpStore(options: HttpStoreOptions): FrameStore {
  checkKeys('httpStore()', options, ['url', 'token']);
  return new HttpStore(new Replicas([options.url].flat(), options.token));
}
