import type { Command } from 'commander';
import { headroomOf } from '../allocator/definition.js';
import { listAll } from '../allocator/list-all.js';
import { allocatorOptions, type ConnectionFlags, withAllocator, withConnectionFlags } from './connection.js';
import { note, print, printJson, table } from './output.js';

export function addList(program: Command): void {
  const command = program
    .command('list')
    .description('show the sequences and how far each has come')
    .option('--json', 'print JSON');
  withConnectionFlags(command).action(async (flags: ConnectionFlags & { json?: boolean }) => {
    const states = await withAllocator(allocatorOptions(flags), listAll);
    const sequences = states.map((state) => ({ ...state, headroom: headroomOf(state) }));
    if (flags.json) return printJson({ sequences });
    if (sequences.length === 0) return note('There are no sequences yet. "idframe create NAME" makes one.');
    const rows = sequences.map(({ name, next, frameSize, max, headroom }) =>
      [name, next, frameSize, max, headroom].map((cell) => String(cell ?? '-')),
    );
    print(table([['name', 'next', 'frame size', 'max', 'headroom'], ...rows]));
  });
}
