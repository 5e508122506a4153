import { onTestFinished, vi } from 'vitest';

/** For a test with no server. From here on, time passes only in the function that this returns. */
export function useVirtualTime() {
  vi.useFakeTimers({ toFake: ['performance', 'setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  return (ms: number) => vi.advanceTimersByTimeAsync(ms);
}
