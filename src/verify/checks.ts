import { conformanceCases } from '../conformance.js';
import { messageOf } from '../errors.js';
import { createAllocator, createStore } from '../index.js';
import type { Settings } from '../stress/plan.js';
import { count } from '../stress/report/wording.js';
import { runSeriesStress } from '../stress/series/run.js';
import { runStress } from '../stress/stress.js';

export interface Subject {
  url: string;
  allowUnsafeDatabase: boolean;
  /** A scratch table of counters. */
  table: string;
}

/** Resolves to what it has shown, and rejects with the fault. */
type Check = (subject: Subject, signal: AbortSignal) => Promise<string>;

const CLIENTS = 4;

const durability: Check = async (subject) => {
  const ids = createAllocator(subject);
  const findings = await ids.inspect().finally(() => ids.close());
  const worded = (...levels: string[]): string =>
    findings
      .filter(({ level, check }) => levels.includes(level) && check !== 'other systems')
      .map(({ message, cure }) => [message, cure ?? []].flat().join(' '))
      .join(' ');
  if (worded('danger')) throw new Error(worded('danger'));
  return worded('warning', 'unknown') || 'no setting can lose a commit.';
};

const conformance: Check = async ({ url, ...options }, signal) => {
  for (const { name, run } of conformanceCases) {
    signal.throwIfAborted();
    await run(() => createStore(url, options)).catch((error: unknown) => {
      throw new Error(`the case "${name}" failed: ${messageOf(error).replace(/\s+/g, ' ').trim()}`);
    });
  }
  return `${count(conformanceCases.length, 'case')} hold.`;
};

function load(settings: Pick<Settings, 'chaos' | 'sequences' | 'durationMs'>): Check {
  return async ({ url, allowUnsafeDatabase }, signal) => {
    const plan = { url, allowUnsafeDatabase, witness: undefined, service: undefined, restore: false, seed: 1 };
    // Small frames, so that the clients meet on the row all the time.
    const work = { inserts: 1200, concurrency: 2, frameSize: 2, rollback: 0.05, latencyMs: 0 };
    const { passed, verdict, runs } = await runStress(
      { ...plan, ...work, ...settings, strategies: ['idframe'], clients: [CLIENTS] },
      signal,
      () => {},
    );
    const [run] = runs;
    if (!passed || !run) throw new Error(verdict.replace('FAILED. ', ''));
    if (run.otherErrors > 0 && !settings.chaos)
      throw new Error(`${count(run.otherErrors, 'insert')} failed. The first: ${run.firstError}`);
    const faults = settings.chaos ? `, through ${count(run.kills, 'kill')} and ${count(run.cuts, 'cut')}` : '';
    return `${CLIENTS} processes drew ${count(run.issued, 'ID')} in ${count(run.reservations, 'frame')}${faults}, none twice.`;
  };
}

const gapless: Check = async ({ url, allowUnsafeDatabase }, signal) => {
  const work = { clients: [CLIENTS], inserts: 300, concurrency: 2, frameSize: 1, rollback: 0.25, seed: 1 };
  const { passed, verdict, runs } = await runSeriesStress({ url, allowUnsafeDatabase, ...work }, signal, () => {}, [
    'gapless',
  ]);
  if (!passed) throw new Error(verdict.replace('FAILED: ', ''));
  return `${CLIENTS} processes numbered ${count(work.inserts, 'row')} through ${count(runs[0]?.rolledBack ?? 0, 'rollback')}, with none repeated or missing.`;
};

export const CHECKS: { name: string; run: Check }[] = [
  { name: 'durability', run: durability },
  { name: 'conformance', run: conformance },
  { name: 'contention', run: load({ chaos: false, sequences: 1, durationMs: 5000 }) },
  { name: 'many sequences, killed clients', run: load({ chaos: true, sequences: 10, durationMs: undefined }) },
  { name: 'gapless series', run: gapless },
];
