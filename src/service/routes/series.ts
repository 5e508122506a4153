import { isUtf8 } from 'node:buffer';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { hasCode, invalid, show } from '../../errors.js';
import type { DrawOptions, Series, SeriesOptions, SeriesState } from '../../index.js';
import { checkSeriesOptions, RESETS, UNIQUE_PER } from '../../series/definition.js';
import { MAX_KEY, MAX_SCOPE, MAX_SERIES_NAME, MAX_SERIES_TAKE } from '../../series/limits.js';
import { noSeries } from '../../series/stored.js';
import { isFault, onFault } from '../../stores/sql/faults.js';
import { checkKeys } from '../../validate.js';
import { wantsText } from '../answers.js';
import { Problem } from '../problems.js';
import type { Sequences } from '../sequences.js';
import { CHECKED_BY_LIBRARY, parametersOf } from './manage.js';
import { answer, type Named, object, responses, TEXT } from './schemas.js';

const NAME = object({ name: { ...TEXT, description: `1 to ${MAX_SERIES_NAME} characters, percent-encoded` } });
const PLACE = {
  scope: { ...TEXT, description: `1 to ${MAX_SCOPE} characters, if the series has scopes` },
  date: { ...TEXT, description: '2026-06-01, or a time with its offset. Default: now' },
};
const DRAW = {
  ...PLACE,
  key: {
    ...TEXT,
    description: `1 to ${MAX_KEY} characters. The same key in the same scope gets the same number again`,
  },
};
const KEY_HEADER = { type: 'object', properties: { 'idempotency-key': { ...TEXT, description: 'In place of key' } } };
const IGNORED_KEY =
  'Idempotency-Key is ignored: the account has no right to the table of keys. Run the scripts from "idframe sql DIALECT --only series" and "--only series-grants".';
const OPTIONS = {
  format: TEXT,
  reset: { ...TEXT, enum: RESETS },
  timeZone: TEXT,
  yearStarts: TEXT,
  gapless: { type: 'boolean' },
  start: { type: 'integer' },
  frameSize: { type: 'integer' },
  uniquePer: { type: 'array', items: { ...TEXT, enum: UNIQUE_PER } },
  max: { type: 'integer' },
  maxLength: { type: 'integer' },
};
const NUMBER = { number: TEXT, scope: TEXT, date: TEXT };
const COUNTER = object({ period: TEXT, scope: TEXT, next: { type: 'integer' } }, ['next']);
const STATE = object({ name: TEXT, ...OPTIONS }, ['name', 'format']);
const ONE = responses({ 200: answer('The number', object({ number: TEXT }), 'The number') });

/** A query or a form has only text. */
function typed(value: unknown): unknown {
  if (value === 'true' || value === 'false') return value === 'true';
  return typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
}

/** The header's value may stand in quotes, as its IETF draft asks. Node reads its bytes as Latin-1. */
function keyOf({ raw }: FastifyRequest, given: unknown): unknown {
  const [header, second] = raw.headersDistinct['idempotency-key'] ?? [];
  if (!header) return given;
  const bytes = Buffer.from(/^"(.*)"$/s.exec(header)?.[1]?.replace(/\\(["\\])/g, '$1') ?? header, 'latin1');
  const key = isUtf8(bytes) ? bytes.toString() : bytes.toString('latin1');
  if (second === undefined && String(given ?? key) === key) return key;
  throw invalid('The request has two keys. Give one, in Idempotency-Key or as key.');
}

export function addSeriesRoutes(app: FastifyInstance, sequences: Sequences): void {
  const { ids } = sequences;
  /** A name gets a handle only once it is known to have a definition. */
  const known = new Set<string>();

  async function stateOf(name: string): Promise<SeriesState> {
    return (await ids.describeSeries(name)) ?? Promise.reject(noSeries(name));
  }

  function use<T>(name: string, work: (series: Series) => Promise<T>): Promise<T> {
    return sequences.admit(async () => {
      if (!known.has(name)) known.add((await stateOf(name)).name);
      return work(ids.series(name));
    });
  }

  function draw(
    request: FastifyRequest<Named>,
    count: unknown,
    parameters: Record<string, unknown>,
  ): Promise<string[]> {
    const { name } = request.params;
    checkKeys('A draw on a series', parameters, Object.keys(DRAW));
    const options = { ...parameters, key: keyOf(request, parameters.key) } as DrawOptions;
    return use(name, async (series) => {
      try {
        if (options.key !== undefined) {
          await ids.makeSeriesKeysTable().catch(async (error: unknown) => {
            // Some clients send the header with every request, and older grants know of no keys.
            if (!isFault(error, 'denied') || parameters.key !== undefined || (await stateOf(name)).gapless) throw error;
            options.key = undefined;
            request.log.warn({ series: name }, IGNORED_KEY);
          });
        }
        return await series.take(count as number, options);
      } catch (error) {
        if (!hasCode(error, 'INVALID_ARGUMENT') || options.key !== undefined || !(await stateOf(name)).gapless)
          throw error;
        const detail = `Series ${show(name)} is gapless, so a request that is repeated must get the same number. Give it an Idempotency-Key header, or key in the query.`;
        throw new Problem(409, 'INVALID_ARGUMENT', detail);
      }
    });
  }

  app.post<Named>(
    '/v1/series/:name/next',
    {
      ...CHECKED_BY_LIBRARY,
      schema: {
        summary: 'Draw one number',
        params: NAME,
        headers: KEY_HEADER,
        querystring: object(DRAW, []),
        response: ONE,
      },
    },
    async (request) => {
      const [number] = await draw(request, 1, parametersOf(request));
      return wantsText(request.headers) ? `${number}\n` : { number };
    },
  );

  app.post<Named>(
    '/v1/series/:name/take',
    {
      ...CHECKED_BY_LIBRARY,
      schema: {
        summary: 'Draw several numbers, ascending',
        params: NAME,
        headers: KEY_HEADER,
        querystring: object({ count: { type: 'integer', minimum: 0, maximum: MAX_SERIES_TAKE }, ...DRAW }, ['count']),
        response: responses({
          200: answer('The numbers', object({ numbers: { type: 'array', items: TEXT } }), 'One number a line'),
        }),
      },
    },
    async (request) => {
      const { count, ...place } = parametersOf(request);
      const numbers = await draw(request, typed(count), place);
      return wantsText(request.headers) ? numbers.map((number) => `${number}\n`).join('') : { numbers };
    },
  );

  app.get<Named & { Querystring: DrawOptions }>(
    '/v1/series/:name/peek',
    {
      schema: {
        summary: 'The next number as things stand. Reserves nothing',
        params: NAME,
        querystring: object(PLACE, []),
        response: ONE,
      },
    },
    async ({ params, query, headers }) => {
      const number = await use(params.name, (series) => series.peek({ ...query }));
      return wantsText(headers) ? `${number}\n` : { number };
    },
  );

  app.get(
    '/v1/series',
    {
      schema: {
        summary: 'List the series',
        response: responses({ 200: answer('Their definitions', object({ series: { type: 'array', items: STATE } })) }),
      },
    },
    // A table of the application's own may have the name that the definitions would have.
    async () => ({
      series: await sequences.admit(() => ids.listSeries().catch(onFault('rejected', () => []))),
    }),
  );

  app.get<Named & { Querystring: { earlier?: string } }>(
    '/v1/series/:name',
    {
      ...CHECKED_BY_LIBRARY,
      schema: {
        summary: 'Read a definition; with earlier=true, also those that it replaced',
        params: NAME,
        querystring: object({ earlier: { type: 'boolean' } }, []),
        response: responses({
          200: answer(
            'It',
            object({ name: TEXT, ...OPTIONS, earlier: { type: 'array', items: object(OPTIONS, []) } }, [
              'name',
              'format',
            ]),
          ),
        }),
      },
    },
    async ({ params, query }) => {
      const [state, ...earlier] = await sequences.admit(() => ids.seriesHistory(params.name));
      if (!state) throw noSeries(params.name);
      return query.earlier === 'true' ? { ...state, earlier } : state;
    },
  );

  app.get<Named>(
    '/v1/series/:name/counters',
    {
      config: { role: 'admin' },
      schema: {
        summary: 'The counter of each period and scope. Needs the admin token',
        params: NAME,
        response: responses({ 200: answer('They', object({ counters: { type: 'array', items: COUNTER } })) }),
      },
    },
    async ({ params }) => ({ counters: await use(params.name, (series) => series.counters()) }),
  );

  app.delete<Named>(
    '/v1/series/:name',
    {
      config: { role: 'admin' },
      schema: {
        summary: 'Delete a series; 409 if it has issued a number. Needs the admin token',
        params: NAME,
        response: responses({ 204: { type: 'null', description: 'Done' } }),
      },
    },
    async ({ params }, reply) => {
      await sequences.admit(async () => {
        const { name } = await stateOf(params.name);
        await ids.deleteSeries(name).catch((error: unknown) => {
          throw hasCode(error, 'INVALID_ARGUMENT') && !error.cause
            ? new Problem(409, error.code, error.message)
            : error;
        });
        known.delete(name);
      });
      return reply.code(204).send();
    },
  );

  app.put<Named>(
    '/v1/series/:name',
    {
      config: { role: 'admin' },
      ...CHECKED_BY_LIBRARY,
      schema: {
        summary: 'Define a series. Safe to repeat; 409 if it is stored otherwise. Needs the admin token',
        params: NAME,
        body: object(OPTIONS, ['format']),
        response: responses({ 200: answer('It existed', STATE), 201: answer('It was defined', STATE) }),
      },
    },
    (request, reply) => {
      const { name } = request.params;
      const { gapless, start, max, maxLength, uniquePer, ...rest } = parametersOf(request);
      const { definition } = checkSeriesOptions({
        ...rest,
        gapless: typed(gapless),
        start: typed(start),
        max: typed(max),
        maxLength: typed(maxLength),
        uniquePer: typeof uniquePer === 'string' ? uniquePer.split(',') : uniquePer,
      } as SeriesOptions);
      return sequences.admit(async () => {
        const created = await ids.createSeries(name, definition).catch(async (error: unknown) => {
          const conflicts = hasCode(error, 'INVALID_ARGUMENT') && (await ids.describeSeries(name));
          throw conflicts ? new Problem(409, 'INVALID_ARGUMENT', error.message) : error;
        });
        reply.code(created ? 201 : 200);
        return stateOf(name);
      });
    },
  );

  app.post<Named>(
    '/v1/series/:name/continue-after',
    {
      config: { role: 'admin' },
      ...CHECKED_BY_LIBRARY,
      schema: {
        summary: 'Carry on after "number", given in the body or the query. Never lowers. Needs the admin token',
        params: NAME,
        querystring: object(NUMBER, []),
        body: object(NUMBER, []),
        response: responses({ 204: { type: 'null', description: 'Done' } }),
      },
    },
    async (request, reply) => {
      const { number, scope, date } = parametersOf(request) as Record<string, string>;
      await use(request.params.name, (series) => series.continueAfter(number as string, { scope, date }));
      return reply.code(204).send();
    },
  );
}
