/** Names and messages may come from a database, and must not steer the terminal. */
function plain(text: string): string {
  return text.replace(/[^\P{Cc}\n]/gu, '?');
}

export function print(text: string): void {
  process.stdout.write(`${plain(text)}\n`);
}

export function note(text: string): void {
  process.stderr.write(`idframe: ${plain(text)}\n`);
}

/** IDs become strings, which every JSON reader keeps exact, and what is unknown becomes null. */
export function printJson(value: unknown): void {
  const text = JSON.stringify(value, (_, item: unknown) => (typeof item === 'bigint' ? String(item) : (item ?? null)));
  process.stdout.write(`${text}\n`);
}

/** The first column is aligned left, and the others, which hold numbers, right. */
export function table(rows: string[][]): string {
  const widths = (rows[0] ?? []).map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string =>
    column ? cell.padStart(widths[column] ?? 0) : cell.padEnd(widths[0] ?? 0);
  return rows.map((row) => row.map(pad).join('  ')).join('\n');
}

/** One line on a terminal, and nothing in a pipe or a log. */
export function showStatus(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}
