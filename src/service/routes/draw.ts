import type { FastifyInstance } from 'fastify';
import { MAX_LEASE } from '../../stores/http/protocol.js';
import { JSON_TYPE, oneId, wantsText } from '../answers.js';
import { MAX_COUNT } from '../limits.js';
import type { Sequences } from '../sequences.js';
import { answer, ID, NAME, type Named, object, responses } from './schemas.js';

const MAY_CREATE = { type: 'boolean', default: true, description: 'false turns --auto-create off for this request' };

export function addDrawRoutes(app: FastifyInstance, sequences: Sequences): void {
  const drawOne = (name: string): bigint | Promise<bigint> =>
    sequences.tryNext(name) ?? sequences.use(name, true, (sequence) => sequence.next());

  app.post<Named>(
    '/v1/sequences/:name/next',
    {
      schema: {
        summary: 'Draw one ID',
        params: NAME,
        response: responses({ 200: answer('The ID', object({ id: ID }), 'The ID') }),
      },
    },
    async ({ params, headers }, reply) => {
      const { type, body } = oneId(await drawOne(params.name), headers);
      return reply.type(type).send(body);
    },
  );

  app.get<Named>(
    '/api/segment/get/:name',
    {
      schema: {
        summary: "Draw one ID, as Leaf's clients do",
        params: NAME,
        response: responses({ 200: answer('The ID', undefined, 'The bare ID') }),
      },
    },
    async ({ params }) => String(await drawOne(params.name)),
  );

  app.post<Named & { Querystring: { count: number } }>(
    '/v1/sequences/:name/take',
    {
      schema: {
        summary: 'Draw several IDs, ascending',
        params: NAME,
        querystring: object({ count: { type: 'integer', minimum: 1, maximum: MAX_COUNT } }),
        response: responses({ 200: answer('The IDs', object({ ids: { type: 'array', items: ID } }), 'One ID a line') }),
      },
    },
    async (request, reply) => {
      const ids = await sequences.use(request.params.name, true, (sequence) => sequence.take(request.query.count));
      return wantsText(request.headers)
        ? `${ids.join('\n')}\n`
        : reply.type(JSON_TYPE).send(`{"ids":["${ids.join('","')}"]}`);
    },
  );

  app.post<Named & { Querystring: { size?: number; create: boolean } }>(
    '/v1/sequences/:name/frames',
    {
      schema: {
        summary: 'Lease a range straight from the database. Near the last ID it may be shorter than asked',
        params: NAME,
        querystring: object(
          {
            size: { type: 'integer', minimum: 1, maximum: MAX_LEASE, description: "Default: the row's frame size" },
            create: MAY_CREATE,
          },
          [],
        ),
        response: responses({
          200: answer(
            'The range, both ends included',
            object({ first: ID, last: ID }),
            'The first ID and the last, one a line',
          ),
        }),
      },
    },
    async (request, reply) => {
      const { size, create } = request.query;
      const { first, last } = await sequences.use(request.params.name, create, async (sequence) => {
        const frame = await sequence.lease(size);
        // Lets a client make its frames smaller as the end comes near.
        reply.header('idframe-max', String(frame.last + (sequence.stats().headroom ?? 0n)));
        return frame;
      });
      return wantsText(request.headers) ? `${first}\n${last}\n` : { first: String(first), last: String(last) };
    },
  );
}
