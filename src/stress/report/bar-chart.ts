import type { RunResult } from '../results.js';
import { html, type Markup } from './markup.js';
import { count, number } from './wording.js';

const WIDTH = 480;
const LABELS = 215;
const VALUES = 60;
const BAR = 13;
const GAP = 9;

/** A bar for each run, grouped by strategy. Every bar carries its figure, so the chart needs no axis. */
export function barChart(title: string, runs: RunResult[], measure: (run: RunResult) => number): Markup {
  const largest = Math.max(...runs.map(measure)) || 1;
  const strategies = [...new Set(runs.map(({ strategy }) => strategy))];
  const bars = runs.map((run, index) => {
    const y = index * (BAR + 2) + strategies.indexOf(run.strategy) * GAP;
    const length = Math.round((measure(run) / largest) * (WIDTH - LABELS - VALUES));
    const kind = run.strategy === 'idframe' ? 'own' : 'broken';
    const name = runs[index - 1]?.strategy === run.strategy ? '' : run.strategy;
    return html`<g transform="translate(0 ${y})">
      <text y="11" class="name ${kind}">${name}</text>
      <text x="${LABELS - 6}" y="11" text-anchor="end" class="faint">${count(run.clients, 'client')}</text>
      <rect x="${LABELS}" width="${Math.max(1, length)}" height="${BAR}" rx="2" class="${kind}"/>
      <text x="${LABELS + length + 6}" y="11">${number(measure(run))}</text></g>`;
  });
  const height = runs.length * (BAR + 2) + (strategies.length - 1) * GAP;
  return html`<figure><figcaption>${title}</figcaption>
    <svg viewBox="0 0 ${WIDTH} ${height}" role="img" aria-label="${title}">${bars}</svg></figure>`;
}
