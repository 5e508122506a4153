import type { AllocatorOptions } from '../index.js';

/** Double quotes do on Windows too, but leave some characters their meaning. */
function quoted(text: string): string {
  return /[$`"\\!]/.test(text) ? `'${text.replaceAll("'", "'\\''")}'` : `"${text}"`;
}

function word(text: string): string {
  return /^[\w.:/=@+,-]+$/.test(text) ? text : quoted(text);
}

/** Writes an idframe command as a shell must be given it, for a cure that can be pasted. */
export type WriteCommand = (
  verb: string,
  operands: string[],
  flags?: Record<string, string | bigint | undefined>,
) => string;

/** Without the flags that chose the counters, a cure would make a second row. The URL may hold a secret, and is left out. */
export function commandsOn({ table, layout }: Pick<AllocatorOptions, 'table' | 'layout'>): WriteCommand {
  return (verb, operands, flags) => {
    const words = operands.map(quoted);
    const options = Object.entries({
      ...flags,
      table: flags?.table ?? table,
      layout: layout && JSON.stringify(layout),
    }).flatMap(([flag, value]) => (value === undefined ? [] : `--${flag} ${word(String(value))}`));
    // What starts with a dash would be read as a flag.
    const isDashed = operands.some((operand) => operand.startsWith('-'));
    return ['idframe', verb, ...(isDashed ? [...options, '--', ...words] : [...words, ...options])].join(' ');
  };
}
