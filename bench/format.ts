import type { Comparison, Figure, Results } from './results.js';

export function short(value: number): string {
  return value.toLocaleString('en-US', {
    notation: value >= 100_000 ? 'compact' : 'standard',
    maximumSignificantDigits: 3,
  });
}

/** Markdown, which reads well in a terminal too. */
export function markdownTable(rows: (string | number)[][]): string {
  const texts = rows.map((row) => row.map((cell) => (typeof cell === 'number' ? cell.toLocaleString('en-US') : cell)));
  const widths = (texts[0] ?? []).map((_, column) => Math.max(3, ...texts.map((row) => row[column]?.length ?? 0)));
  const lines = texts.toSpliced(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return lines
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |`)
    .join('\n');
}

function withSpread({ median, min, max }: Figure): string {
  return `${short(median)} (${short(min)} to ${short(max)})`;
}

function targetOf({ target, met }: Comparison): string {
  if (!target) return '';
  return `${'atLeast' in target ? `≥ ${target.atLeast}` : `≤ ${target.atMost}`}${met ? '' : ' MISSED'}`;
}

export function formatResults({ comparisons = [], tables = [], skipped = [] }: Results): string {
  const rows = comparisons.map((row) => [
    row.work.name,
    row.beside.name,
    row.unit,
    withSpread(row.work),
    withSpread(row.beside),
    short(row.ratio),
    targetOf(row),
  ]);
  return [
    ...(rows.length > 0
      ? [markdownTable([['work', 'beside', 'unit', 'idframe', 'the other', 'ratio', 'target'], ...rows])]
      : []),
    ...tables.map(
      ({ title, rows: cells, met }) =>
        `${title}${met === undefined ? '' : met ? ': met' : ': MISSED'}\n\n${markdownTable(cells)}`,
    ),
    ...skipped.map((reason) => `Skipped: ${reason}`),
  ].join('\n\n');
}
