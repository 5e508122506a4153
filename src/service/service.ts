import type { FastifyInstance } from 'fastify';
import { IdframeError, messageOf } from '../errors.js';
import { type AllocatorOptions, createAllocator } from '../index.js';
import { DEFAULT_TIMEOUT_MS } from '../limits.js';
import { Access, type Tokens } from './access.js';
import { buildApp } from './app.js';
import { Readiness } from './readiness.js';
import { Sequences, type SequencesOptions } from './sequences.js';

export interface ServiceOptions extends SequencesOptions {
  allocator: AllocatorOptions;
  host: string;
  port: number;
  tokens: Tokens;
  logLevel: string;
  /** Logged at the start. */
  warnings: string[];
}

const FAILURE_LOG_GAP_MS = 1000;

/** Resolves once the service listens, to a function that drains it. */
export async function startService(options: ServiceOptions): Promise<() => Promise<void>> {
  const { host, port, logLevel } = options;
  const access = new Access(options.tokens, host);
  const timeoutMs = options.allocator.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  let quietUntil = 0;
  const logFailure = ({ code, message, repaired }: IdframeError, sequence?: string): void => {
    // An outage fails many attempts a second; the metrics count them all.
    if (performance.now() < quietUntil && code !== 'REWOUND') return;
    quietUntil = performance.now() + FAILURE_LOG_GAP_MS;
    app.log.warn({ sequence, code, repaired }, message);
  };
  const ids = createAllocator({
    ...options.allocator,
    // Only a witness can tell where a row that has vanished must start again.
    create: options.autoCreate && options.allocator.witness !== undefined,
    maxWaiters: options.maxWaiting,
    onError: logFailure,
  });
  const sequences = new Sequences(ids, options);
  const readiness = new Readiness(sequences);
  const app = await buildApp({ sequences, access, readiness, logLevel, idleLimitMs: 2 * timeoutMs + 10_000 });
  for (const warning of options.warnings) app.log.warn(warning);
  try {
    await ids.check().catch((error: IdframeError) => {
      // A database that is only away may come back; a wrong password or an unsafe setting will not mend itself.
      if (!error.retryable) throw error;
      logFailure(error);
    });
    await app.listen({ host, port }).catch((cause: unknown) => {
      throw new IdframeError('UNAVAILABLE', `Cannot listen: ${messageOf(cause)}. Choose another --port or --host.`, {
        cause,
      });
    });
  } catch (error) {
    await Promise.all([app.close(), ids.close()]);
    throw error;
  }
  return async () => {
    readiness.draining = true;
    app.log.info('draining');
    await drain(app, timeoutMs + 1000);
    await ids.close();
  };
}

/** Answers the requests under way, and closes each connection as it falls idle. */
async function drain(app: FastifyInstance, longestMs: number): Promise<void> {
  const sweeper = setInterval(() => app.server.closeIdleConnections(), 50);
  const deadline = setTimeout(() => app.server.closeAllConnections(), longestMs);
  await app.close();
  clearInterval(sweeper);
  clearTimeout(deadline);
}
