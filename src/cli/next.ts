import type { Command } from 'commander';
import { MAX_TAKE } from '../limits.js';
import { allocatorOptions, type ConnectionFlags, withAllocator, withConnectionFlags } from './connection.js';
import { print, printJson } from './output.js';
import { integer } from './parse.js';

interface Flags extends ConnectionFlags {
  count: number;
  create: boolean;
  json?: boolean;
}

export function addNext(program: Command): void {
  const command = program
    .command('next')
    .description('print the next IDs of a sequence, reserving exactly those')
    .argument('<name>', 'the sequence; made if it is missing')
    .option('--count <n>', 'how many, up to 1,000,000', integer(1, MAX_TAKE), 1)
    .option('--no-create', 'fail if the sequence is missing')
    .option('--json', 'print {"ids":[...]}');
  withConnectionFlags(command).action((name: string, flags: Flags) =>
    withAllocator({ ...allocatorOptions(flags), create: flags.create ? undefined : false }, async (allocator) => {
      const sequence = allocator.sequence(name, { type: 'bigint' });
      const ids: bigint[] = [];
      try {
        while (ids.length < flags.count) {
          const { first, last } = await sequence.lease(flags.count - ids.length);
          for (let id = first; id <= last && ids.length < flags.count; id++) ids.push(id);
        }
      } finally {
        // If the sequence ran out halfway, what was reserved is still the caller's.
        if (ids.length > 0 && flags.json) printJson({ ids });
        else if (ids.length > 0) print(ids.join('\n'));
      }
    }),
  );
}
