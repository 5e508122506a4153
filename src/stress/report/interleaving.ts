import type { Collision } from '../results.js';
import { html, type Markup } from './markup.js';

const TIMES = 80;
const LANE = 250;
const ROW = 26;

/** A lane for each client, with time running down. */
export function interleaving({ events }: Collision): Markup {
  const clients = [...new Set(events.map(({ client }) => client))];
  const middleOf = (client: number): number => TIMES + (clients.indexOf(client) + 0.5) * LANE;
  const width = TIMES + clients.length * LANE;
  const height = (events.length + 1) * ROW + 4;
  const lanes = clients.map(
    (client) => html`<text x="${middleOf(client)}" y="14" text-anchor="middle" class="name">client ${client}</text>
      <line x1="${middleOf(client)}" x2="${middleOf(client)}" y1="20" y2="${height}"/>`,
  );
  const steps = events.map(
    ({ client, atMs, text, isViolation }, index) => html`<g transform="translate(0 ${(index + 1) * ROW})">
      <text x="${TIMES - 10}" y="15" text-anchor="end" class="faint">${atMs.toFixed(2)} ms</text>
      <rect x="${middleOf(client) - LANE / 2 + 8}" width="${LANE - 16}" height="${ROW - 4}" rx="4" class="${isViolation ? 'violation' : 'step'}"/>
      <text x="${middleOf(client)}" y="15" text-anchor="middle">${text}</text></g>`,
  );
  return html`<svg viewBox="0 0 ${width} ${height}" style="max-width:${width}px" role="img" aria-label="The steps behind one collision">${lanes}${steps}</svg>`;
}
