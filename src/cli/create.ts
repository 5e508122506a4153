import type { Command } from 'commander';
import { conflictWith } from '../allocator/definition.js';
import { show } from '../errors.js';
import { MAX_FRAME_SIZE } from '../limits.js';
import { allocatorOptions, type ConnectionFlags, withAllocator, withConnectionFlags } from './connection.js';
import { print, printJson } from './output.js';
import { id, integer } from './parse.js';

interface Flags extends ConnectionFlags {
  start?: bigint;
  max?: bigint;
  frameSize?: number;
  json?: boolean;
}

export function addCreate(program: Command): void {
  const command = program
    .command('create')
    .description('make a sequence; safe to repeat')
    .argument('<name>', 'the sequence')
    .option('--start <id>', 'the first ID (default: 1)', id)
    .option('--max <id>', 'the last ID (default: none)', id)
    .option('--frame-size <n>', 'the first and smallest frame (default: 50)', integer(1, MAX_FRAME_SIZE))
    .option('--json', 'print JSON');
  withConnectionFlags(command).action((name: string, flags: Flags) =>
    withAllocator(allocatorOptions(flags), async (ids) => {
      const definition = { start: flags.start, max: flags.max, frameSize: flags.frameSize };
      const created = await ids.create(name, definition);
      const state = await ids.describe(name);
      const conflict = !created && state && conflictWith(state, definition);
      if (conflict) throw new Error(conflict);
      if (flags.json) printJson({ ...state, created });
      else
        print(`${created ? `Created ${show(name)}` : `${show(name)} exists already`}. Its next ID is ${state?.next}.`);
    }),
  );
}
