import type { Context } from '../allocator/context.js';
import type { CallOptions } from '../allocator/sequence.js';
import { hasCode, IdframeError, invalid, show } from '../errors.js';
import type { Deadline } from '../scheduling/deadline.js';
import { type OnService, segmentOf } from '../stores/http/protocol.js';
import { checkInteger } from '../validate.js';
import type { BaseContext } from './context.js';
import type {
  ContinueOptions,
  DrawOptions,
  ParsedNumber,
  ParseOptions,
  Series,
  SeriesCounter,
  SeriesOptions,
  SeriesState,
} from './contract.js';
import { MAX_SERIES_TAKE } from './limits.js';
import { type Call, type OpenSeries, unlessOutdated } from './open-series.js';
import type { DefinitionRow, DefinitionStore } from './stored.js';

type Fields = Record<string, string | number | undefined>;

export interface ServiceContext extends BaseContext {
  definitions(deadline: Deadline): DefinitionStore & { list(): Promise<DefinitionRow[]> };
  /** `path` follows `/v1/series`. With retries. */
  send(deadline: Deadline, method: string, path: string, body?: object): Promise<Record<string, unknown>>;
}

export function pathOf(name: string, action = '', fields: Fields = {}): string {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  const query = given.map(([field, value]) => `${field}=${encodeURIComponent(String(value))}`).join('&');
  return `/${segmentOf(name)}${action}${query && `?${query}`}`;
}

const statusOf = (error: unknown): unknown => (error as { status?: number }).status;

function rowOf({ name, earlier = [], ...definition }: SeriesState & { earlier?: SeriesOptions[] }): DefinitionRow {
  return { name, revision: 1, definitions: JSON.stringify([definition, ...earlier]) };
}

export function serviceContext({ clock, create, onError, counters }: Context, store: OnService): ServiceContext {
  const send: ServiceContext['send'] = async (deadline, method, path, body) => {
    const request = (): Promise<{ body: Record<string, unknown> }> =>
      counters.dispatcher.run(deadline, (attempt) => store.request(method, `/v1/series${path}`, body, attempt));
    return (await deadline.retry(request)).body;
  };
  const get = (deadline: Deadline, path: string): Promise<Record<string, unknown> | undefined> =>
    send(deadline, 'GET', path).catch((error: unknown) =>
      hasCode(error, 'NOT_FOUND') ? undefined : Promise.reject(error),
    );
  const definitions: ServiceContext['definitions'] = (deadline) => ({
    async read(name) {
      const state = await get(deadline, pathOf(name, '', { earlier: 'true' }));
      return state && rowOf(state as unknown as SeriesState);
    },
    list: async () => (((await get(deadline, ''))?.series ?? []) as SeriesState[]).map(rowOf),
    async insert({ name, definitions }) {
      await send(deadline, 'PUT', pathOf(name), JSON.parse(definitions)[0]).catch((cause: unknown) => {
        if (statusOf(cause) === 409) return;
        if (statusOf(cause) !== 403) throw cause;
        const message = `The service has no series ${show(name)}, and this token may not define one. Check the name, or define it with the admin token.`;
        throw new IdframeError('NOT_FOUND', message, { cause });
      });
    },
  });
  return { clock, create, onError, send, definitions };
}

function needsDatabase(what: string): IdframeError {
  return invalid(
    `${what} needs the database, and this allocator has the URL of the service. Give that of the database.`,
  );
}

/** A series that the service draws on. The options that it was opened with are checked here. */
export class ServiceSeries implements Series {
  readonly name: string;
  readonly #series: OpenSeries<ServiceContext>;

  constructor(series: OpenSeries<ServiceContext>) {
    this.name = series.name;
    this.#series = series;
  }

  async ready(options?: CallOptions): Promise<void> {
    await this.#series.call('prepare', options?.signal, (deadline) => this.#series.definition.refresh(deadline));
  }

  async next(options: DrawOptions = {}): Promise<string> {
    return (await this.take(1, options))[0] as string;
  }

  async take(count: number, options: DrawOptions = {}): Promise<string[]> {
    checkInteger('The count for take()', count, 0, MAX_SERIES_TAKE);
    const series = this.#series;
    const call = this.#checkCall(options, true);
    return series.call('draw on', call.signal, async (deadline) => {
      const { format } = await series.definition.recent(deadline);
      const { scope, day } =
        unlessOutdated(false, () => series.slotOf(format, call)) ??
        series.slotOf((await series.definition.refresh(deadline)).format, call);
      const path = pathOf(this.name, '/take', { count, scope, date: day, key: call.key });
      return (await series.context.send(deadline, 'POST', path)).numbers as string[];
    });
  }

  async peek(options: DrawOptions = {}): Promise<string> {
    const series = this.#series;
    const call = this.#checkCall(options, false);
    return series.call('peek at', call.signal, async (deadline) => {
      const { format, revision } = await series.definition.look(deadline);
      const slot = format.slotOf(call.scope, call.date);
      if (revision === 0) return format.write(slot, format.definition.start);
      const path = pathOf(this.name, '/peek', { scope: slot.scope, date: slot.day });
      return (await series.context.send(deadline, 'GET', path)).number as string;
    });
  }

  async continueAfter(last: string, options: ContinueOptions = {}): Promise<void> {
    const series = this.#series;
    const { tx, scope, date, signal } = { ...options };
    if (tx) throw needsDatabase('tx');
    await series.call('continue', signal, async (deadline) => {
      const { calendar } = (await series.definition.look(deadline)).format;
      const place = series.parse(last, { scope, date });
      await series.definition.refresh(deadline);
      const fields = {
        number: last,
        scope: scope === undefined ? scope : place.scope,
        date: date && calendar.dayOf(date),
      };
      await series.context.send(deadline, 'POST', pathOf(this.name, '/continue-after'), fields);
    });
  }

  parse(text: string, options?: ParseOptions): ParsedNumber {
    return this.#series.parse(text, { ...options });
  }

  async counters(options?: CallOptions): Promise<SeriesCounter[]> {
    const { context } = this.#series;
    const { counters } = await this.#series.call('read', options?.signal, (deadline) =>
      context.send(deadline, 'GET', pathOf(this.name, '/counters')),
    );
    return (counters as SeriesCounter[]).map(({ period, scope, next }) => ({ period, scope, next }));
  }

  continueFrom(): Promise<never> {
    return Promise.reject(needsDatabase('continueFrom()'));
  }

  audit(): Promise<never> {
    return Promise.reject(needsDatabase('audit()'));
  }

  redefine(): Promise<never> {
    return Promise.reject(needsDatabase('redefine()'));
  }

  #checkCall(options: DrawOptions, isDraw: boolean): Call {
    if (options?.tx) throw invalid('The service cannot count inside your transaction. Give a key in place of tx.');
    return this.#series.checkCall(options, isDraw);
  }
}
