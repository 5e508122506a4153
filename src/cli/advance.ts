import type { Command } from 'commander';
import { checkWithinMax } from '../allocator/definition.js';
import { notFound, show } from '../errors.js';
import { allocatorOptions, type ConnectionFlags, withAllocator, withConnectionFlags } from './connection.js';
import { note, print, printJson } from './output.js';
import { id } from './parse.js';

export const OLD_FRAMES = 'Any process that is running keeps its older frames. Restart it, or have it call reset().';

export function addAdvance(program: Command): void {
  const command = program
    .command('advance')
    .description('raise a counter, so that every new frame starts at an ID or above; never lowers it')
    .argument('<name>', 'the sequence')
    .requiredOption('--to <id>', 'the lowest ID that may still be reserved', id)
    .option('--json', 'print JSON');
  withConnectionFlags(command).action((name: string, flags: ConnectionFlags & { to: bigint; json?: boolean }) =>
    withAllocator({ ...allocatorOptions(flags), create: false }, async (ids) => {
      const before = await ids.describe(name);
      if (!before) throw notFound(name, 'this database');
      checkWithinMax(before, flags.to);
      await ids.sequence(name, { type: 'bigint' }).advanceTo(flags.to);
      const raised = flags.to > before.next;
      const after = (await ids.describe(name))?.next;
      if (flags.json) printJson({ name: before.name, before: before.next, after, raised });
      else
        print(
          raised ? `Raised ${show(name)} from ${before.next} to ${after}.` : `${show(name)} is at ${after} already.`,
        );
      if (raised) note(OLD_FRAMES);
    }),
  );
}
