import { parseArgs } from 'node:util';
import { overloadCases, servedShare } from './overload.js';
import { simulate } from './simulate.js';

const USAGE = 'Usage: npm run simulate -- [--seeds COUNT] [--from SEED] | --seed SEED | --overload';

function readFlags() {
  const number = { type: 'string' };
  try {
    const { values } = parseArgs({
      options: { seeds: number, from: number, seed: number, overload: { type: 'boolean' } },
    });
    const [from, count] = [values.seed ?? values.from ?? '1', values.seed ? '1' : (values.seeds ?? '10000')].map(
      (text) => Number(text.replace(/[,_]/g, '')),
    );
    if (Number.isInteger(from) && Number.isInteger(count) && count > 0) return { ...values, from, count };
  } catch {
    // The usage says what is wrong.
  }
  console.error(USAGE);
  process.exit(2);
}

const { from, count, seed: single, overload } = readFlags();
if (overload) {
  for (const load of overloadCases([2, 5, 10]))
    console.log(`${Math.round(100 * (await servedShare(load)))}%`.padStart(5), load.title);
} else {
  let [calls, failed] = [0, 0];
  for (let seed = from; seed < from + count; seed++) {
    const run = await simulate(seed);
    calls += run.calls.length;
    for (const { at, endedAt, client, kind, name, ids, target, error } of single ? run.calls : []) {
      const outcome = error ?? target ?? (ids?.length > 1 ? `${ids[0]} to ${ids.at(-1)}` : ids);
      console.log(`${at.toFixed(1)} to ${endedAt?.toFixed(1)} ms, client ${client.index}, ${kind} ${name}: ${outcome}`);
    }
    const [first] = run.violations;
    if (!first) continue;
    failed++;
    console.log(`FAILED "${first.check}": ${first.detail}\n  npm run simulate -- --seed ${seed}`);
  }
  console.log(`${count} seeds, ${calls} calls: ${failed} failed, in ${Math.round(process.uptime())} s.`);
  process.exitCode = failed > 0 ? 1 : 0;
}
