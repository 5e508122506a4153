import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { seededRandom } from '../../src/stress/random.js';
import { PostgresServer } from '../../test/support/postgres-server.js';
import { markdownTable } from '../format.js';
import { faultsOf } from './faults.js';
import { Fleet } from './fleet.js';

const TIME_LIMIT_MS = 30 * 60_000;
const IDS_BETWEEN_FAULTS = 6_000_000;

const { values } = parseArgs({
  options: { ids: { type: 'string', default: '1e9' }, seed: { type: 'string', default: '1' } },
});
const [wanted, seed] = [Number(values.ids), Number(values.seed)];
if (!(wanted >= 1e8 && wanted <= 1e10) || !Number.isInteger(seed)) {
  console.error('Give --ids from 1e8 to 1e10, and a whole number as --seed.');
  process.exit(2);
}

async function soak(hasWitness: boolean, ids: number): Promise<Record<string, number>> {
  const startedAt = performance.now();
  const random = seededRandom(seed);
  const folder = mkdtempSync(join(tmpdir(), 'idframe-soak-'));
  const servers = {
    main: await PostgresServer.create(),
    witness: hasWitness ? await PostgresServer.create() : undefined,
  };
  const fleet = new Fleet({ url: servers.main.url, witness: servers.witness?.url }, folder);
  const faults = Object.entries(faultsOf(fleet, servers, random));
  const counts = Object.fromEntries(faults.map(([name]) => [name, 0]));
  try {
    await fleet.movedOn();
    for (let struck = 0; fleet.totals.ids < ids && performance.now() < TIME_LIMIT_MS; await sleep(20)) {
      const [name, strike] =
        (fleet.totals.ids > struck * IDS_BETWEEN_FAULTS && faults[Math.floor(random() * faults.length)]) || [];
      if (!name || !strike) continue;
      await strike();
      counts[name] = (counts[name] ?? 0) + 1;
      if (++struck % 20 === 0) console.error(`${fleet.totals.ids.toLocaleString('en-US')} IDs, ${struck} faults`);
    }
    await fleet.stop();
    const all = Object.values(counts).reduce((sum, count) => sum + count);
    return {
      ...fleet.totals,
      ...fleet.audit(),
      faults: all,
      ...counts,
      seconds: Math.round((performance.now() - startedAt) / 1000),
    };
  } finally {
    await fleet.stop();
    await Promise.all([servers.main.destroy(), servers.witness?.destroy()]);
    rmSync(folder, { recursive: true, force: true });
  }
}

const [witnessed, control] = [await soak(true, wanted), await soak(false, wanted / 5)];
const rows = Object.keys(witnessed).map((key) => [key, witnessed[key] ?? '', control[key] ?? '']);
console.log(markdownTable([[`seed ${seed}`, 'with a witness', 'control, with none'], ...rows]));
const passed = witnessed.repeats === 0 && (witnessed.ids ?? 0) >= wanted && (control.repeats ?? 0) > 0;
console.log(passed ? 'PASSED' : 'FAILED');
process.exitCode = passed ? 0 : 1;
