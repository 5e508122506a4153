import { createServer, type RequestListener, type Server } from 'node:http';
import swagger from '@fastify/swagger';
import fastify, { type FastifyInstance, LogController } from 'fastify';
import { VERSION } from '../version.js';
import type { Access } from './access.js';
import { KEEP_ALIVE_MS, MAX_BODY_BYTES, MAX_CONNECTIONS, REQUEST_TIMEOUT_MS } from './limits.js';
import { Metrics } from './metrics.js';
import { Problem, refuseConnection, sendProblem, toProblem } from './problems.js';
import type { Readiness } from './readiness.js';
import { addBatchRoutes } from './routes/batch.js';
import { addDrawRoutes } from './routes/draw.js';
import { addManageRoutes } from './routes/manage.js';
import { addObserveRoutes } from './routes/observe.js';
import { addSeriesRoutes } from './routes/series.js';
import type { Sequences } from './sequences.js';
import { answerFromMemory } from './shortcut.js';

export interface AppParts {
  sequences: Sequences;
  access: Access;
  readiness: Readiness;
  logLevel: string;
  /** A connection on which nothing moves for this long is closed. */
  idleLimitMs: number;
}

function listener({ sequences, access, readiness, logLevel, idleLimitMs }: AppParts, route: RequestListener): Server {
  const timeouts = {
    requestTimeout: REQUEST_TIMEOUT_MS,
    headersTimeout: REQUEST_TIMEOUT_MS,
    keepAliveTimeout: KEEP_ALIVE_MS,
    connectionsCheckingInterval: 1000,
  };
  const server = createServer(timeouts, (request, response) => {
    // It is the framework that logs requests, and that tells clients to hang up during a drain.
    const mayShortCut = logLevel !== 'debug' && !readiness.draining;
    if (!mayShortCut || !answerFromMemory(request, response, sequences, access)) route(request, response);
  });
  server.maxConnections = MAX_CONNECTIONS;
  return server.setTimeout(idleLimitMs);
}

export async function buildApp(parts: AppParts): Promise<FastifyInstance> {
  const { sequences, access, readiness, logLevel } = parts;
  const app = fastify({
    logger: { level: logLevel, stream: process.stderr },
    logController: new LogController({ disableRequestLogging: true }),
    bodyLimit: MAX_BODY_BYTES,
    serverFactory: (route) => listener(parts, route),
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
  addBatchRoutes(app, sequences, access);
  addSeriesRoutes(app, sequences);
  addObserveRoutes(app, sequences, readiness, metrics);
  return app;
}
