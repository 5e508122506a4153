import swagger from '@fastify/swagger';
import fastify, { type FastifyInstance, LogController } from 'fastify';
import { VERSION } from '../version.js';
import type { Access } from './access.js';
import { MAX_BODY_BYTES, MAX_CONNECTIONS, REQUEST_TIMEOUT_MS } from './limits.js';
import { Metrics } from './metrics.js';
import { Problem, refuseConnection, sendProblem, toProblem } from './problems.js';
import type { Readiness } from './readiness.js';
import { addDrawRoutes } from './routes/draw.js';
import { addManageRoutes } from './routes/manage.js';
import { addObserveRoutes } from './routes/observe.js';
import type { Sequences } from './sequences.js';

export interface AppParts {
  sequences: Sequences;
  access: Access;
  readiness: Readiness;
  logLevel: string;
  /** A connection on which nothing moves for this long is closed. */
  idleLimitMs: number;
}

export async function buildApp({
  sequences,
  access,
  readiness,
  logLevel,
  idleLimitMs,
}: AppParts): Promise<FastifyInstance> {
  const app = fastify({
    logger: { level: logLevel, stream: process.stderr },
    logController: new LogController({ disableRequestLogging: true }),
    childLoggerFactory: (logger) => logger,
    bodyLimit: MAX_BODY_BYTES,
    requestTimeout: REQUEST_TIMEOUT_MS,
    connectionTimeout: idleLimitMs,
    http: { headersTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: 1000 },
    // A HEAD on Leaf's route would burn an ID.
    exposeHeadRoutes: false,
    return503OnClosing: false,
    routerOptions: { maxParamLength: 16_384 },
    ajv: { customOptions: { removeAdditional: false } },
    clientErrorHandler: refuseConnection,
    frameworkErrors: (_error, _request, reply) =>
      sendProblem(
        reply as never,
        new Problem(400, 'INVALID_ARGUMENT', 'The URL is not valid. Percent-encode the name as UTF-8.'),
      ),
  });
  app.server.maxConnections = MAX_CONNECTIONS;
  const metrics = new Metrics(sequences);

  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'string' }, (_request, body, done) => done(null, body));
  app.addHook('onRequest', (request, reply, done) => {
    reply.header('cache-control', 'no-store');
    done(access.refusal(request.headers, request.routeOptions.config.role ?? 'drawer'));
  });
  if (app.log.level === 'debug') {
    // The route, not the URL: a token that a client has put in the query must stay out of the log.
    app.addHook('onResponse', async ({ method, routeOptions }, { statusCode, elapsedTime }) =>
      app.log.debug({ method, route: routeOptions.url, statusCode, ms: elapsedTime }, 'request'),
    );
  }
  app.setNotFoundHandler(() => {
    throw new Problem(
      404,
      'NOT_FOUND',
      'There is no such route. IDs are drawn with POST; /openapi.json lists all routes.',
    );
  });
  app.setErrorHandler((error, _request, reply) => {
    const problem = toProblem(error);
    if (problem.status === 500) app.log.error({ err: error }, 'request failed');
    metrics.problems.inc({ code: problem.code });
    sendProblem(reply, problem);
  });

  await app.register(swagger, {
    openapi: {
      info: { title: 'idframe', version: VERSION },
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
      security: access.isOpen ? [] : [{ token: [] }],
    },
  });
  addDrawRoutes(app, sequences);
  addManageRoutes(app, sequences, access);
  addObserveRoutes(app, sequences, readiness, metrics);
  return app;
}
