import type { FastifyInstance } from 'fastify';
import { MAX_PAGE_SIZE } from '../../limits.js';
import type { Metrics } from '../metrics.js';
import type { Replica } from '../replica.js';
import { type StatusQuery, statusOf } from '../status.js';
import { PAGE, PAGE_POLICY } from '../status-page.js';
import { READINESS } from './probes.js';
import { answer, ID, LONG, NEEDS, named, object, responses, TEXT } from './schemas.js';

const OPEN = { needs: 'nothing' } as const;
const ACTIVITIES = {
  type: 'array',
  items: named('Activity', {
    name: TEXT,
    next: { ...ID, nullable: true, description: 'The counter; of a series, the fullest' },
    issued: LONG,
    buffered: LONG,
    headroom: { ...ID, nullable: true },
    failing: { type: 'boolean' },
    lastError: { ...TEXT, nullable: true },
  }),
};
const CURSOR = { ...TEXT, nullable: true, description: 'For the next page; null after the last' };
const STATUS = named(
  'ReplicaStatus',
  { ...READINESS, sequences: ACTIVITIES, after: CURSOR, series: ACTIVITIES, seriesAfter: CURSOR },
  ['status', 'database', 'sequences', 'series'],
);

export function addObserveRoutes(app: FastifyInstance, replica: Replica, metrics: Metrics): void {
  app.get(
    '/metrics',
    {
      ...NEEDS.observe,
      schema: {
        operationId: 'getMetrics',
        summary: 'Prometheus metrics',
        response: responses({ 200: answer('The metrics', undefined, "Prometheus's text format") }),
      },
    },
    async ({ token }, reply) => reply.type(metrics.registry.contentType).send(await metrics.textFor(token)),
  );

  const query = {
    search: { ...TEXT, description: 'A part of the name, in any case' },
    after: TEXT,
    seriesAfter: TEXT,
    limit: {
      type: 'integer',
      minimum: 1,
      maximum: MAX_PAGE_SIZE,
      description: 'Without it, the first page also has all sequences in use',
    },
  };
  app.get<{ Querystring: StatusQuery }>(
    '/v1/status',
    {
      ...NEEDS.observe,
      // Released versions ignored the query, so a limit that cannot be used is no error.
      preValidation: async ({ query }) => {
        const limit = Number(query.limit);
        if (!Number.isInteger(limit) || limit < 1 || limit > MAX_PAGE_SIZE) delete query.limit;
      },
      schema: {
        operationId: 'getStatus',
        summary: "The counters and this replica's activity, page by page. Answers during an outage too",
        querystring: { ...object(query, []), additionalProperties: true },
        response: responses({ 200: answer('The status', STATUS) }),
      },
    },
    ({ token, query }) => statusOf(replica, token, query),
  );

  app.get(
    '/openapi.json',
    { config: OPEN, schema: { operationId: 'getOpenApi', summary: 'This description', security: [] } },
    async () => app.swagger(),
  );

  // The page holds no data: it asks for a token, and fetches /v1/status with it.
  app.get(
    '/',
    {
      config: OPEN,
      exposeHeadRoute: true,
      schema: { operationId: 'getStatusPage', summary: 'The status page', security: [] },
    },
    (_, reply) => reply.type('text/html; charset=utf-8').header('content-security-policy', PAGE_POLICY).send(PAGE),
  );
}
