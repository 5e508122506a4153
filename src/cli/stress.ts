import { accessSync, constants, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Command } from 'commander';
import { invalid, show } from '../errors.js';
import { DEFAULT_FRAME_SIZE, DEFAULT_MAX_FRAME_SIZE } from '../limits.js';
import { parseTarget } from '../stores/url/parse.js';
import { type Plan, STRATEGY_NAMES, type StrategyName } from '../stress/plan.js';
import { type ConnectionFlags, clientToken, urlOf, withUrlFlags, witnessOf } from './connection.js';
import { untilInterrupted } from './interruption.js';
import { note, print, printJson } from './output.js';
import { duration, integer, listOf, oneOf, repeated, share } from './parse.js';
import { stressSeries } from './series-stress.js';
import { formatStress, showProgress } from './stress-output.js';

interface Flags extends ConnectionFlags {
  clients: number[];
  inserts: number;
  concurrency: number;
  strategy?: StrategyName[];
  frameSize: number;
  rollback: number;
  latency?: number;
  duration?: number;
  chaos?: boolean;
  restore?: boolean;
  sequences: number;
  seed: number;
  service?: string[];
  report?: string;
  series?: boolean;
  json?: boolean;
}

const HOUR_MS = 3_600_000;

function planFrom(flags: Flags): Plan {
  const url = urlOf(flags);
  const target = parseTarget(url);
  if (target.dialect === 'http')
    throw invalid('--url must be the database to insert into. Give the service as --service.');
  if (target.dialect === 'sqlite' && target.path === ':memory:')
    throw invalid('The clients need a file to share, such as sqlite:ids.db.');
  const services = flags.service?.flatMap((text) => {
    const service = parseTarget(text);
    if (service.dialect === 'http') return service.urls;
    throw invalid('--service must be an http:// or https:// URL.');
  });
  const witness = witnessOf(flags);
  if (services && (flags.restore || flags.sequences > 1 || flags.witness !== undefined)) {
    throw invalid("--restore, --sequences and --witness work on tables of the run's own, and so not with --service.");
  }
  const idframeAlone =
    flags.chaos || flags.restore || flags.sequences > 1 || flags.duration !== undefined || services !== undefined;
  return {
    url,
    witness: services ? undefined : witness,
    allowUnsafeDatabase: flags.allowUnsafeDatabase ?? false,
    service: services && { urls: services, token: clientToken() },
    strategies: flags.strategy ?? (idframeAlone ? ['idframe'] : [...STRATEGY_NAMES]),
    clients: flags.clients,
    inserts: flags.inserts,
    durationMs: flags.duration,
    concurrency: flags.concurrency,
    frameSize: flags.frameSize,
    rollback: flags.rollback,
    latencyMs: flags.latency ?? (target.dialect === 'sqlite' ? 1 : 0),
    chaos: flags.chaos ?? false,
    restore: flags.restore ?? false,
    sequences: flags.sequences,
    seed: flags.seed,
  };
}

/** Checked first, so that a long run is not lost to a mistyped folder. */
function checkWritable(file: string): void {
  try {
    const existing = statSync(file, { throwIfNoEntry: false });
    accessSync(existing ? file : dirname(resolve(file)), constants.W_OK);
    if (!existing?.isDirectory()) return;
  } catch {}
  throw invalid(`The report ${show(file)} cannot be written. Name a file in a folder that exists and is writable.`);
}

async function stress(flags: Flags, command: Command): Promise<void> {
  const plan = planFrom(flags);
  if (flags.report !== undefined) checkWritable(flags.report);
  await untilInterrupted(async (signal) => {
    if (flags.series) return stressSeries(plan, command, signal);
    const progress = showProgress();
    const { runStress } = await import('../stress/stress.js');
    const outcome = await runStress(plan, signal, progress.update).finally(progress.clear);
    if (flags.json) printJson(outcome);
    else print(formatStress(outcome));
    if (flags.report !== undefined) {
      const { htmlReport } = await import('../stress/report/page.js');
      writeFileSync(flags.report, htmlReport(outcome));
      note(`The report is in ${flags.report}`);
    }
    if (!outcome.passed) process.exitCode = 1;
  });
}

export function addStress(program: Command): void {
  const command = program
    .command('stress')
    .description('reproduce duplicate keys on a real database, beside idframe; works in tables of its own')
    .option('--clients <list>', 'numbers of client processes, each up to 64', listOf(integer(1, 64)), [1, 2, 5])
    .option('--inserts <n>', 'inserts in each run, over all clients', integer(1, 10_000_000), 10_000)
    .option('--concurrency <n>', 'inserts under way in each client', integer(1, 256), 4)
    .option(
      '--strategy <list>',
      `${STRATEGY_NAMES.join(', ')} (default: all; idframe alone with --chaos, --restore, --sequences, --duration or --service)`,
      listOf(oneOf(STRATEGY_NAMES)),
    )
    .option(
      '--frame-size <n>',
      'IDs in a frame, the same for all strategies',
      integer(1, DEFAULT_MAX_FRAME_SIZE),
      DEFAULT_FRAME_SIZE,
    )
    .option('--rollback <share>', 'transactions that are rolled back and tried again', share, 0.02)
    .option(
      '--latency <ms>',
      'network trip before each sequence-table statement (default: 1 on SQLite, else 0)',
      duration('ms', 0, 1000),
    )
    .option(
      '--duration <time>',
      'soak: let each run last this long, in place of --inserts',
      duration('s', 100, 4 * HOUR_MS),
    )
    .option('--chaos', 'kill clients and cut their connections; never touches the server')
    .option(
      '--restore',
      "set the run's own counter back now and then, as a restore would; try it with and without --witness",
    )
    .option(
      '--sequences <n>',
      'spread the inserts over this many sequences, whose reservations are batched',
      integer(1, 10_000),
      1,
    )
    .option('--seed <n>', 'seeds the rollbacks and the chaos', integer(0, 2 ** 32 - 1), 1)
    .option('--service <url>', "take idframe's IDs from a running service; repeat for its replicas", repeated)
    .option('--series', 'number invoices instead: MAX + 1, a native sequence, frames and a gapless series')
    .option('--report <file.html>', 'also write a page with charts')
    .option('--json', 'print JSON');
  withUrlFlags(command).action(stress);
}
