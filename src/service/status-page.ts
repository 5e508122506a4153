import { hash } from 'node:crypto';

const STYLE = `
body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:1000px;margin:24px auto;padding:0 20px}
h1{font-size:22px;margin:0}table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}
th,td{padding:6px 10px;text-align:right;vertical-align:top;border-bottom:1px solid #e1e5eb}
tr>:first-child,tr>:last-child{text-align:left;overflow-wrap:anywhere}tr>:first-child{min-width:8em}tr>:last-child{width:40%}
.ready{color:#17795a}.degraded{color:#9a5b00}.unavailable,.draining,.failing{color:#b3261e}.past{color:#5a6575}`;

/** Names and errors reach the page through textContent alone. */
const SCRIPT = `
const [status, form, table] = ['#status', 'form', 'table'].map((selector) => document.querySelector(selector));
let token = '';
let before = { at: 0, issued: new Map() };
const say = (text, kind) => Object.assign(status, { textContent: text, className: kind });
const grouped = (value) => (value === null ? '-' : BigInt(value).toLocaleString('en-US'));

function render({ status: state, database, sequences }) {
  const at = performance.now();
  const rows = sequences.map(({ name, issued, buffered, headroom, failing, lastError }) => {
    const drawn = issued - before.issued.get(name);
    const rate = drawn >= 0 ? Math.round((drawn * 1000) / (at - before.at)) : null;
    const row = document.createElement('tr');
    for (const text of [name, grouped(rate), grouped(issued), grouped(buffered), grouped(headroom), lastError ?? '']) {
      row.insertCell().textContent = text;
    }
    row.lastChild.className = failing ? 'failing' : 'past';
    return row;
  });
  table.tBodies[0].replaceChildren(...rows);
  before = { at, issued: new Map(sequences.map(({ name, issued }) => [name, issued])) };
  say('This replica is ' + state + '. Its database is ' + database + '.' + (rows.length ? '' : ' There are no sequences yet.'), state);
}

async function refresh() {
  try {
    const response = await fetch('v1/status', { headers: token ? { authorization: 'Bearer ' + token } : {} });
    const body = await response.json();
    form.hidden = response.status !== 401;
    table.hidden = !response.ok;
    if (response.ok) render(body);
    else say(form.hidden ? body.detail : token ? 'That token is wrong.' : 'Enter a token.', 'degraded');
  } catch {
    say('The service does not answer.', 'unavailable');
  }
  if (form.hidden) setTimeout(refresh, 1000);
}

form.addEventListener('submit', (event) => {
  event.preventDefault();
  token = form.querySelector('input').value.trim();
  form.reset();
  refresh();
});
refresh();`;

export const PAGE = `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
<title>idframe</title><link rel="icon" href="data:,"><style>${STYLE}</style>
<h1>idframe</h1><p id="status" role="status">Loading.</p>
<form hidden><label>Token <input type="password" autocomplete="off" required></label> <button>Show</button></form>
<table hidden><thead><tr><th>Sequence</th><th>IDs a second</th><th>Issued</th><th>Buffer</th><th>Headroom</th><th>Last error</th></tr></thead><tbody></tbody></table>
<script type="module">${SCRIPT}</script></html>`;

const allow = (text: string): string => `'sha256-${hash('sha256', text, 'base64')}'`;

export const PAGE_POLICY = `default-src 'none'; script-src ${allow(SCRIPT)}; style-src ${allow(STYLE)}; connect-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'`;
