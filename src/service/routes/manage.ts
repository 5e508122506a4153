import type { FastifyInstance, FastifyRequest } from 'fastify';
import { checkWithinMax, conflictWith } from '../../allocator/definition.js';
import { checkDefinition } from '../../allocator/options.js';
import { invalid } from '../../errors.js';
import { DEFAULT_MAX_FRAME_SIZE, MAX_FRAME_SIZE, MAX_PAGE_SIZE } from '../../limits.js';
import type { SequenceDefinition } from '../../stores/frame-store.js';
import { stateToDocument } from '../../stores/http/protocol.js';
import { checkId } from '../../validate.js';
import type { Access } from '../access.js';
import { DEFAULT_PAGE_SIZE } from '../limits.js';
import { Problem } from '../problems.js';
import type { Sequences } from '../sequences.js';
import { answer, ID_INPUT, NAME, type Named, object, responses, STATE, TEXT } from './schemas.js';

/** `curl -d` labels JSON as a form, so the text decides and not the content type. The query counts too. */
export function parametersOf({ body, query }: FastifyRequest): Record<string, unknown> {
  const text = String(body ?? '').trim() || '{}';
  let parsed: unknown;
  try {
    parsed = /^\w+=/.test(text) ? Object.fromEntries(new URLSearchParams(text)) : JSON.parse(text);
  } catch {
    throw invalid('The body is not valid JSON.');
  }
  if (typeof parsed !== 'object' || parsed === null || Array.isArray(parsed))
    throw invalid('The body must be a JSON object.');
  const { frameSize, ...rest }: Record<string, unknown> = { ...(query as object), ...parsed };
  if (frameSize === undefined) return rest;
  return {
    ...rest,
    frameSize: typeof frameSize === 'string' && /^\d+$/.test(frameSize) ? Number(frameSize) : frameSize,
  };
}

/** The library checks these routes' input. The schema's own check would turn null into 0, and round a long ID. */
export const CHECKED_BY_LIBRARY = { validatorCompiler: () => (): boolean => true };

/** A token that only draws may do no more than drawing on an unknown name does under --auto-create. */
export function checkMayCreate(
  { start = 1n, max, frameSize = 1 }: SequenceDefinition,
  { headers }: FastifyRequest,
  access: Access,
): void {
  const isOrdinary = start === 1n && max === undefined && frameSize <= DEFAULT_MAX_FRAME_SIZE;
  const refusal = isOrdinary ? undefined : access.refusal(headers, 'admin');
  if (refusal) throw refusal;
}

export function addManageRoutes(app: FastifyInstance, sequences: Sequences, access: Access): void {
  const { ids } = sequences;

  app.get<{ Querystring: { after?: string; limit: number } }>(
    '/v1/sequences',
    {
      schema: {
        summary: 'List the sequences, page by page',
        querystring: object(
          { after: TEXT, limit: { type: 'integer', minimum: 1, maximum: MAX_PAGE_SIZE, default: DEFAULT_PAGE_SIZE } },
          [],
        ),
        response: responses({
          200: answer(
            'A page',
            object({
              sequences: { type: 'array', items: STATE },
              after: { ...TEXT, nullable: true, description: 'For the next page; null after the last' },
            }),
          ),
        }),
      },
    },
    async ({ query: { after, limit } }) => {
      const page = await sequences.admit(() => ids.list({ after: after || undefined, limit }));
      return { sequences: page.map(stateToDocument), after: page.length === limit ? page.at(-1)?.name : null };
    },
  );

  app.get<Named>(
    '/v1/sequences/:name',
    {
      schema: {
        summary: "Read a sequence's row",
        params: NAME,
        response: responses({ 200: answer('The row', STATE) }),
      },
    },
    async ({ params }) => stateToDocument(await sequences.admit(() => sequences.describe(params.name))),
  );

  app.put<Named>(
    '/v1/sequences/:name',
    {
      config: { role: sequences.autoCreate ? 'drawer' : 'admin' },
      ...CHECKED_BY_LIBRARY,
      schema: {
        summary: 'Create a sequence. Safe to repeat; 409 if the row that exists conflicts. Needs the admin token',
        params: NAME,
        body: object(
          { start: ID_INPUT, max: ID_INPUT, frameSize: { type: 'integer', minimum: 1, maximum: MAX_FRAME_SIZE } },
          [],
        ),
        response: responses({ 200: answer('It existed', STATE), 201: answer('It was created', STATE) }),
      },
    },
    async (request, reply) => {
      const { name } = request.params;
      const definition = checkDefinition(parametersOf(request));
      checkMayCreate(definition, request, access);
      const created = await sequences.admit(() => ids.create(name, definition));
      const state = await sequences.admit(() => sequences.describe(name));
      const conflict = !created && conflictWith(state, definition);
      if (conflict) throw new Problem(409, 'INVALID_ARGUMENT', conflict);
      return reply.code(created ? 201 : 200).send(stateToDocument(state));
    },
  );

  app.post<Named>(
    '/v1/sequences/:name/advance',
    {
      config: { role: 'admin' },
      ...CHECKED_BY_LIBRARY,
      schema: {
        summary: 'Raise the counter to "to", given in the body or the query. Never lowers it. Needs the admin token',
        params: NAME,
        querystring: object({ to: TEXT }, []),
        body: object({ to: ID_INPUT }, []),
        response: responses({ 200: answer('The row afterwards', STATE) }),
      },
    },
    (request) => {
      const { name } = request.params;
      const to = checkId('"to"', parametersOf(request).to);
      // Never auto-created: a typo here would leave the intended sequence behind its data, and report success.
      return sequences.use(name, false, async (sequence) => {
        checkWithinMax(await ids.describe(name), to);
        await sequence.advanceTo(to);
        return stateToDocument(await sequences.describe(name));
      });
    },
  );

  app.post<Named>(
    '/v1/sequences/:name/reset',
    {
      config: { role: 'admin' },
      schema: {
        summary: 'Make this replica forget what it has buffered and seen. Needs the admin token',
        params: NAME,
        response: responses({ 204: { type: 'null', description: 'Done' } }),
      },
    },
    async ({ params }, reply) => {
      await sequences.reset(params.name);
      return reply.code(204).send();
    },
  );
}
