import type { Command } from 'commander';
import { invalid } from '../errors.js';
import { DEFAULT_MAX_SEQUENCES, DEFAULT_MAX_WAITING } from '../service/limits.js';
import { parseTarget } from '../stores/url/parse.js';
import { allocatorOptions, type ConnectionFlags, tokensIn, withConnectionFlags } from './connection.js';
import { environmentWarnings } from './environment.js';
import { integer, oneOf } from './parse.js';

interface Flags extends ConnectionFlags {
  host: string;
  port: number;
  autoCreate: boolean;
  maxWaiting: number;
  maxSequences: number;
  logLevel: string;
}

const FOOTER = `
IDFRAME_TOKEN lets a client draw and read, and IDFRAME_ADMIN_TOKEN also create, advance and reset.
Each may list several tokens, with commas between. With neither, the service binds only to loopback.`;

export function addServe(program: Command): void {
  const command = program
    .command('serve')
    .description('hand out IDs over HTTP')
    .option('--host <address>', 'where to listen', '127.0.0.1')
    .option('--port <n>', 'the port; 0 takes a free one', integer(0, 65_535), 8080)
    .option('--auto-create', 'let an unknown name start a new sequence at 1', false)
    .option('--max-waiting <n>', 'requests that may wait for the database', integer(1, 1_000_000), DEFAULT_MAX_WAITING)
    .option('--max-sequences <n>', 'sequences that a replica serves', integer(1, 1_000_000), DEFAULT_MAX_SEQUENCES)
    .option(
      '--log-level <level>',
      'debug logs each request; or info, warn, error, silent',
      oneOf(['debug', 'info', 'warn', 'error', 'silent']),
      'info',
    )
    .addHelpText('after', FOOTER);
  withConnectionFlags(command).action(async (flags: Flags) => {
    const allocator = allocatorOptions(flags);
    if (parseTarget(allocator.url).dialect === 'http')
      throw invalid('The service needs the URL of a database, not of another service.');
    // Listened for from the start, so that a signal during start-up is a clean stop too.
    const stopped = new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));
    const { startService } = await import('../service/service.js');
    const tokens = { drawer: tokensIn('IDFRAME_TOKEN'), admin: tokensIn('IDFRAME_ADMIN_TOKEN') };
    const drain = await startService({ ...flags, allocator, tokens, warnings: environmentWarnings() });
    await stopped;
    await drain();
  });
}
