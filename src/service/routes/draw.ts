import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { MAX_LEASE } from '../../stores/http/protocol.js';
import { MAX_COUNT } from '../limits.js';
import type { Sequences } from '../sequences.js';
import { answer, ID, NAME, type Named, object, responses } from './schemas.js';

const JSON_TYPE = 'application/json; charset=utf-8';
const TEXT_TYPE = 'text/plain; charset=utf-8';

const MAY_CREATE = { type: 'boolean', default: true, description: 'false turns --auto-create off for this request' };

function quality(accept: string, type: string): number {
  const range = accept.split(',').find((item) => item.trim().toLowerCase().startsWith(type));
  return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1);
}

/** Some clients list text/plain after JSON by default, so text must be preferred, not merely accepted. */
function wantsText({ headers: { accept } }: FastifyRequest): boolean {
  return (
    accept !== undefined &&
    /text\/plain/i.test(accept) &&
    quality(accept, 'text/plain') > quality(accept, 'application/json')
  );
}

function send(reply: FastifyReply, type: string, body: string): void {
  reply.header('content-type', type).send(body);
}

export function addDrawRoutes(app: FastifyInstance, sequences: Sequences): void {
  /** An ID from memory is answered at once, with no promise in between. */
  function drawOne(name: string, reply: FastifyReply, respond: (id: bigint) => void): void {
    const id = sequences.inUse.get(name)?.tryNext();
    if (id !== undefined) respond(id);
    else sequences.use(name, true, (sequence) => sequence.next()).then(respond, (error: unknown) => reply.send(error));
  }

  app.post<Named>(
    '/v1/sequences/:name/next',
    {
      schema: {
        summary: 'Draw one ID',
        params: NAME,
        response: responses({ 200: answer('The ID', object({ id: ID }), 'The ID') }),
      },
    },
    (request, reply) =>
      drawOne(request.params.name, reply, (id) =>
        wantsText(request) ? send(reply, TEXT_TYPE, `${id}\n`) : send(reply, JSON_TYPE, `{"id":"${id}"}`),
      ),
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
    (request, reply) => drawOne(request.params.name, reply, (id) => send(reply, TEXT_TYPE, `${id}`)),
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
      return wantsText(request) ? `${ids.join('\n')}\n` : reply.type(JSON_TYPE).send(`{"ids":["${ids.join('","')}"]}`);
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
      return wantsText(request) ? `${first}\n${last}\n` : { first: String(first), last: String(last) };
    },
  );
}
