import { constants } from 'node:os';
import { note } from './output.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** For work that starts clients and makes tables: a signal lets it remove them, and then sets the exit status. */
export async function untilInterrupted(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const interruption = new AbortController();
  const interrupt = (signal: (typeof STOP_SIGNALS)[number]): void => interruption.abort(signal);
  for (const signal of STOP_SIGNALS) process.on(signal, interrupt);
  try {
    await work(interruption.signal);
  } catch (error) {
    if (error !== interruption.signal.reason) throw error;
    note('Interrupted. The clients are stopped and their tables removed.');
    process.exitCode = 128 + constants.signals[error as keyof typeof constants.signals];
  } finally {
    for (const signal of STOP_SIGNALS) process.off(signal, interrupt);
  }
}
