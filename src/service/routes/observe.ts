import type { FastifyInstance } from 'fastify';
import { headroomOf } from '../../allocator/definition.js';
import { MAX_PAGE_SIZE } from '../../limits.js';
import type { Metrics } from '../metrics.js';
import type { Readiness } from '../readiness.js';
import type { Sequences } from '../sequences.js';
import { PAGE, PAGE_POLICY } from '../status-page.js';
import { answer, ID, object, responses, TEXT } from './schemas.js';

const OPEN = { role: 'anyone' } as const;
const COUNT = { type: 'integer' };
const READINESS = {
  status: { type: 'string', enum: ['ready', 'degraded', 'unavailable', 'draining'] },
  database: { type: 'string', enum: ['up', 'down'] },
};
const ACTIVITY = object({
  name: TEXT,
  issued: COUNT,
  buffered: COUNT,
  headroom: { ...ID, nullable: true },
  failing: { type: 'boolean' },
  lastError: { ...TEXT, nullable: true },
});

export function addObserveRoutes(
  app: FastifyInstance,
  sequences: Sequences,
  readiness: Readiness,
  metrics: Metrics,
): void {
  app.get(
    '/healthz',
    {
      config: OPEN,
      exposeHeadRoute: true,
      schema: {
        summary: 'The process lives',
        security: [],
        response: { 200: answer('Alive', object({ status: TEXT })) },
      },
    },
    async () => ({ status: 'ok' }),
  );

  app.get(
    '/readyz',
    {
      config: OPEN,
      exposeHeadRoute: true,
      schema: {
        summary: 'Whether this replica can serve',
        security: [],
        response: { 200: answer('It can', object(READINESS)), 503: answer('It cannot', object(READINESS)) },
      },
    },
    async (_, reply) => {
      const assessment = await readiness.assess();
      if (assessment.status === 'unavailable' || assessment.status === 'draining')
        reply.code(503).header('retry-after', '1');
      return assessment;
    },
  );

  app.get(
    '/metrics',
    {
      schema: {
        summary: 'Prometheus metrics',
        response: responses({ 200: answer('The metrics', undefined, "Prometheus's text format") }),
      },
    },
    async (_, reply) => reply.type(metrics.registry.contentType).send(await metrics.registry.metrics()),
  );

  app.get(
    '/v1/status',
    {
      schema: {
        summary: "This replica's activity, for up to 1,000 sequences. Answers during an outage too",
        response: responses({
          200: answer('The status', object({ ...READINESS, sequences: { type: 'array', items: ACTIVITY } })),
        }),
      },
    },
    async () => {
      const assessment = await readiness.assess();
      const rows =
        assessment.database === 'up' ? await sequences.admit(() => sequences.ids.list()).catch(() => []) : [];
      const headrooms = new Map(rows.map((row) => [row.name, headroomOf(row)]));
      const names = [...new Set([...sequences.inUse.keys(), ...headrooms.keys()])].slice(0, MAX_PAGE_SIZE).sort();
      const activities = names.map((name) => {
        const {
          issued = 0,
          buffered = 0,
          failing = false,
          headroom,
          lastError,
        } = sequences.inUse.get(name)?.stats() ?? {};
        const left = (headrooms.get(name) ?? headroom)?.toString() ?? null;
        return {
          name,
          issued,
          buffered,
          headroom: left,
          failing,
          lastError: lastError ? `${lastError.code}: ${lastError.message}` : null,
        };
      });
      return { ...assessment, sequences: activities };
    },
  );

  app.get('/openapi.json', { config: OPEN, schema: { summary: 'This description', security: [] } }, async () =>
    app.swagger(),
  );

  // The page holds no data: it asks for a token, and fetches /v1/status with it.
  app.get('/', { config: OPEN, schema: { summary: 'The status page', security: [] } }, (_, reply) =>
    reply.type('text/html; charset=utf-8').header('content-security-policy', PAGE_POLICY).send(PAGE),
  );
}
