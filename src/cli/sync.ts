import type { Command } from 'commander';
import { show } from '../errors.js';
import type { SyncResult } from '../index.js';
import { OLD_FRAMES } from './advance.js';
import { allocatorOptions, type ConnectionFlags, withAllocator, withConnectionFlags } from './connection.js';
import { secret } from './environment.js';
import { note, print, printJson } from './output.js';
import { id, repeated } from './parse.js';

interface Flags extends ConnectionFlags {
  from: string[];
  fromUrl?: string;
  margin?: bigint;
  dryRun?: boolean;
  json?: boolean;
}

function describe({ name, largestKey, before, after, raised }: SyncResult, dryRun: boolean): string {
  const found = largestKey === undefined ? 'No key is in use.' : `The largest key in use is ${largestKey}.`;
  if (!raised) return `${found} ${show(name)} needs no change${before === undefined ? '' : `: it is at ${before}`}.`;
  if (before === undefined)
    return `${found} ${dryRun ? 'Would create' : 'Created'} ${show(name)}, starting at ${after}.`;
  return `${found} ${dryRun ? 'Would raise' : 'Raised'} ${show(name)} from ${before} to ${after}.`;
}

export function addSync(program: Command): void {
  const command = program
    .command('sync')
    .description('raise a counter above the largest key in use, after an import or a restore')
    .argument('<name>', 'the sequence; made if it is missing')
    .requiredOption('--from <table.column>', 'a column that holds its IDs; repeat for several', repeated)
    .option('--from-url <url>', "the database that holds those columns (default: IDFRAME_FROM_URL, else the counters')")
    .option('--margin <n>', 'IDs to skip above the largest key (default: 0)', id)
    .option('--dry-run', 'only say what would change')
    .option('--json', 'print JSON');
  withConnectionFlags(command).action(async (name: string, flags: Flags) => {
    const { from, fromUrl = secret('IDFRAME_FROM_URL'), margin, dryRun = false } = flags;
    const result = await withAllocator(allocatorOptions(flags), (ids) =>
      ids.sync(name, { from, fromUrl, margin, dryRun }),
    );
    if (flags.json) printJson({ ...result, dryRun });
    else print(describe(result, dryRun));
    if (result.raised && !dryRun) note(OLD_FRAMES);
  });
}
