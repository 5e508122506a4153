/** Double quotes do on Windows too, but leave some characters their meaning. */
function quoted(text: string): string {
  return /[$`"\\!]/.test(text) ? `'${text.replaceAll("'", "'\\''")}'` : `"${text}"`;
}

function word(text: string): string {
  return /^[\w.:/=@+,-]+$/.test(text) ? text : quoted(text);
}

/** An idframe command as a shell must be given it, for a cure that can be pasted. */
export function command(
  verb: string,
  operands: string | string[],
  flags: Record<string, string | bigint> = {},
): string {
  const words = [operands].flat().map(quoted);
  const options = Object.entries(flags).map(([flag, value]) => `--${flag} ${word(String(value))}`);
  // What starts with a dash would be read as a flag.
  const isDashed = [operands].flat().some((operand) => operand.startsWith('-'));
  return ['idframe', verb, ...(isDashed ? [...options, '--', ...words] : [...words, ...options])].join(' ');
}
