import type { Command } from 'commander';
import { headroomOf } from '../allocator/definition.js';
import { listAll } from '../allocator/list-all.js';
import { visibleSeries } from '../doctor/series.js';
import { allocatorOptions, type ConnectionFlags, withAllocator, withConnectionFlags } from './connection.js';
import { note, print, printJson, table } from './output.js';
import { seriesTable } from './series.js';

export function addList(program: Command): void {
  const command = program
    .command('list')
    .description('show the sequences and how far each has come, and the series')
    .option('--json', 'print JSON');
  withConnectionFlags(command).action(async (flags: ConnectionFlags & { json?: boolean }) => {
    const { states, series } = await withAllocator(allocatorOptions(flags), async (ids) => ({
      states: await listAll(ids),
      series: await visibleSeries(ids),
    }));
    const sequences = states.map((state) => ({ ...state, headroom: headroomOf(state) }));
    if (flags.json) return printJson({ sequences, series });
    const rows = sequences.map(({ name, next, frameSize, max, headroom }) =>
      [name, next, frameSize, max, headroom].map((cell) => String(cell ?? '-')),
    );
    const tables = [
      ...(rows.length > 0 ? [table([['name', 'next', 'frame size', 'max', 'headroom'], ...rows])] : []),
      ...(series.length > 0 ? [seriesTable(series)] : []),
    ];
    if (tables.length === 0) return note('There are no sequences yet. "idframe create NAME" makes one.');
    print(tables.join('\n\n'));
  });
}
