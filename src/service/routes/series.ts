import type { FastifyInstance } from 'fastify';
import { hasCode, show } from '../../errors.js';
import type { DrawOptions, Series, SeriesOptions, SeriesState } from '../../index.js';
import { checkSeriesOptions, RESETS } from '../../series/definition.js';
import { MAX_SCOPE, MAX_SERIES_NAME, MAX_SERIES_TAKE } from '../../series/limits.js';
import { noSeries } from '../../series/stored.js';
import { checkKeys } from '../../validate.js';
import { wantsText } from '../answers.js';
import { Problem } from '../problems.js';
import type { Sequences } from '../sequences.js';
import { CHECKED_BY_LIBRARY, parametersOf } from './manage.js';
import { answer, type Named, object, responses, TEXT } from './schemas.js';

const NAME = object({ name: { ...TEXT, description: `1 to ${MAX_SERIES_NAME} characters, percent-encoded` } });
const PLACE = {
  scope: { ...TEXT, description: `1 to ${MAX_SCOPE} characters, if the format has {scope}` },
  date: { ...TEXT, description: '2026-06-01, or a time with its offset. Default: now' },
};
const OPTIONS = {
  format: TEXT,
  reset: { ...TEXT, enum: RESETS },
  timeZone: TEXT,
  yearStarts: TEXT,
  gapless: { type: 'boolean' },
  start: { type: 'integer' },
  frameSize: { type: 'integer' },
};
const STATE = object({ name: TEXT, ...OPTIONS }, ['name', 'format']);
const ONE = responses({ 200: answer('The number', object({ number: TEXT }), 'The number') });

/** A query or a form has only text. */
function typed(value: unknown): unknown {
  if (value === 'true' || value === 'false') return value === 'true';
  return typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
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

  function draw(name: string, count: unknown, place: object): Promise<string[]> {
    checkKeys('A draw on a series', place, Object.keys(PLACE));
    return use(name, async (series) => {
      try {
        return await series.take(count as number, place as DrawOptions);
      } catch (error) {
        if (!hasCode(error, 'INVALID_ARGUMENT') || !(await stateOf(name)).gapless) throw error;
        const detail = `Series ${show(name)} is gapless: its numbers are drawn in the transaction that stores them, with the library.`;
        throw new Problem(409, 'INVALID_ARGUMENT', detail);
      }
    });
  }

  app.post<Named>(
    '/v1/series/:name/next',
    {
      ...CHECKED_BY_LIBRARY,
      schema: { summary: 'Draw one number', params: NAME, querystring: object(PLACE, []), response: ONE },
    },
    async (request) => {
      const [number] = await draw(request.params.name, 1, parametersOf(request));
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
        querystring: object({ count: { type: 'integer', minimum: 0, maximum: MAX_SERIES_TAKE }, ...PLACE }, ['count']),
        response: responses({
          200: answer('The numbers', object({ numbers: { type: 'array', items: TEXT } }), 'One number a line'),
        }),
      },
    },
    async (request) => {
      const { count, ...place } = parametersOf(request);
      const numbers = await draw(request.params.name, typed(count), place);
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
    async () => ({ series: await sequences.admit(() => ids.listSeries()) }),
  );

  app.get<Named>(
    '/v1/series/:name',
    { schema: { summary: 'Read a definition', params: NAME, response: responses({ 200: answer('It', STATE) }) } },
    ({ params }) => sequences.admit(() => stateOf(params.name)),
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
      const { gapless, start, ...rest } = parametersOf(request);
      const { definition } = checkSeriesOptions({
        ...rest,
        gapless: typed(gapless),
        start: typed(start),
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
        querystring: object({ number: TEXT }, []),
        body: object({ number: TEXT }, []),
        response: responses({ 204: { type: 'null', description: 'Done' } }),
      },
    },
    async (request, reply) => {
      await use(request.params.name, (series) => series.continueAfter(parametersOf(request).number as string));
      return reply.code(204).send();
    },
  );
}
