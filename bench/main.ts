import { writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { createAllocator } from 'idframe';
import { chart } from './chart.js';
import { formatResults } from './format.js';
import { withPostgres } from './postgres.js';
import type { Bench, Results } from './results.js';
import { latency, waste } from './suites/demand.js';
import { memory } from './suites/memory.js';
import { orms } from './suites/orms.js';
import { reservations } from './suites/reservations.js';
import { series } from './suites/series.js';
import { service } from './suites/service.js';
import { speed } from './suites/speed.js';
import { coldStart, tenants } from './suites/tenants.js';
import { witness } from './suites/witness.js';

const SUITES: Record<string, (bench: Bench) => Promise<Results>> = {
  speed,
  reservations,
  service,
  orms,
  series,
  tenants,
  coldStart,
  witness,
  latency,
  memory,
  waste,
};

const { values, positionals } = parseArgs({
  options: { json: { type: 'boolean' }, chart: { type: 'string' } },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !Object.hasOwn(SUITES, name));
if (unknown) {
  console.error(`There is no suite "${unknown}". Choose from: ${Object.keys(SUITES).join(', ')}.`);
  process.exit(2);
}

await withPostgres(async (bench) => {
  const ids = createAllocator({ url: bench.url });
  await ids.create('first').finally(() => ids.close());
  const all: Required<Results> = { comparisons: [], tables: [], skipped: [] };
  for (const [name, suite] of Object.entries(SUITES)) {
    if (positionals.length > 0 && !positionals.includes(name)) continue;
    console.error(`${Math.round(process.uptime())} s: ${name}`);
    const { comparisons = [], tables = [], skipped = [] } = await suite(bench);
    all.comparisons.push(...comparisons);
    all.tables.push(...tables);
    all.skipped.push(...skipped);
  }
  const [{ server_version: version } = {}] = await bench.query('SHOW server_version');
  const hardware = `${cpus().length} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const machine = `${hardware}, Node ${process.version}, PostgreSQL ${version} on loopback`;
  const seconds = Math.round(process.uptime());
  console.log(
    values.json
      ? JSON.stringify({ machine, seconds, ...all })
      : `${machine}; ${seconds} s in all.\n\n${formatResults(all)}`,
  );
  if (values.chart) writeFileSync(values.chart, chart(all.comparisons));
});
