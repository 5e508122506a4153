import { fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { stopProcess } from '../test/support/system.js';

export interface Setup {
  url: string;
  witness?: string;
  /** Whatever tells this contender from its twin. */
  variant?: string;
}

/** A contender's side: sets itself up, and then measures as often as it is asked. */
export type Entrant<Result = number> = (setup: Setup) => Promise<(amount: number) => Promise<Result>>;

/** The runner's side. */
export interface Contender<Result = number> {
  measure(amount: number): Promise<Result>;
  stop(): Promise<void>;
  pid?: number;
}

/** Starts the export `name` of contenders/`file` in a process of its own. */
export async function enter<Result = number>(file: string, name: string, setup: Setup): Promise<Contender<Result>> {
  const child = fork(new URL('./worker.js', import.meta.url), [file, name], {
    execArgv: ['--expose-gc'],
    stdio: ['ignore', 2, 2, 'ipc'],
  });
  const died = once(child, 'exit').then(() => Promise.reject(new Error(`The contender ${name} died.`)));
  died.catch(() => {});
  const ask = async (message: Setup | number): Promise<Result> => {
    child.send(message);
    return (await Promise.race([once(child, 'message'), died]))[0];
  };
  await ask(setup);
  return { pid: child.pid, measure: ask, stop: () => stopProcess(child, 'SIGKILL') };
}

/** The cores of a shared machine can differ twofold for minutes, so rivals are given the same one. Needs Linux. */
export function pin(core: number, ...pids: (number | undefined)[]): void {
  for (const pid of pids) spawnSync('taskset', ['--pid', '--cpu-list', `${core}`, `${pid}`]);
}

export interface Schedule {
  amount: number;
  rounds: number;
  /** Rounds at the start that do not count. */
  warmUp: number;
  /** Further rounds are added for this long. */
  fillMs?: number;
}

/** Measures the contenders in turn, round after round, so that a slow spell hits all alike. Then stops them. */
export async function alternate<Name extends string>(
  contenders: Record<Name, Contender>,
  schedule: Schedule,
): Promise<Record<Name, number[]>> {
  const entries = Object.entries<Contender>(contenders);
  const samples = Object.fromEntries(entries.map(([name]) => [name, [] as number[]]));
  try {
    const stopAt = performance.now() + (schedule.fillMs ?? 0);
    for (let round = -schedule.warmUp; round < schedule.rounds || performance.now() < stopAt; round++) {
      for (const [name, contender] of round % 2 ? entries.toReversed() : entries) {
        const sample = await contender.measure(schedule.amount);
        if (round >= 0) samples[name]?.push(sample);
      }
    }
  } finally {
    await Promise.all(entries.map(([, contender]) => contender.stop()));
  }
  return samples as Record<Name, number[]>;
}

export async function measureOnce<Result>(file: string, name: string, setup: Setup, amount: number): Promise<Result> {
  const contender = await enter<Result>(file, name, setup);
  return contender.measure(amount).finally(contender.stop);
}
