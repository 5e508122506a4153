import { short } from './format.js';
import type { Comparison } from './results.js';

const LABELS = 290;
const DECADE = 62;
const ROW = 24;
const [LOWEST, HIGHEST] = [4, 10];

/** Every contender that makes IDs, on a logarithmic scale. */
export function chart(comparisons: Comparison[]): string {
  const counted = comparisons.filter(({ unit }) => unit === 'IDs/s');
  const ours = new Set(counted.map(({ work }) => work.name));
  const figures = new Map(
    counted
      .toReversed()
      .flatMap(({ work, beside }) => [work, beside])
      .map(({ name, median }) => [name, median]),
  );
  const xOf = (value: number): number => Math.round(LABELS + Math.max(0, Math.log10(value) - LOWEST) * DECADE);
  const bottom = 36 + figures.size * ROW;
  const grid = Array.from({ length: HIGHEST - LOWEST + 1 }, (_, step) => 10 ** (LOWEST + step)).map(
    (value) =>
      `<path d="M${xOf(value)} 32V${bottom}" stroke="#d8dde4"/><text x="${xOf(value)}" y="${bottom + 16}" text-anchor="middle">${short(value)}</text>`,
  );
  const bars = [...figures]
    .sort(([, a], [, b]) => b - a)
    .map(([name, value], index) => {
      const y = 38 + index * ROW;
      return `<text x="${LABELS - 8}" y="${y + 12}" text-anchor="end">${name.replaceAll('`', '')}</text>
<rect x="${LABELS}" y="${y}" width="${xOf(value) - LABELS}" height="16" rx="2" fill="${ours.has(name) ? '#17795a' : '#9aa4b2'}"/>
<text x="${xOf(value) + 6}" y="${y + 12}">${short(value)}</text>`;
    });
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 ${bottom + 28}" font-family="system-ui,sans-serif" font-size="12" fill="#1c2430">
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="20" font-weight="700">IDs a second in one process, on a logarithmic scale. idframe is green.</text>
${[...grid, ...bars].join('\n')}
</svg>
`;
}
