import { invalid, show } from '../errors.js';

/** Throws if it is no signal, or has been aborted. */
export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined) return;
  if (typeof signal?.addEventListener !== 'function')
    throw invalid(`signal must be an AbortSignal, not ${show(signal)}.`);
  if (signal.aborted) throw signal.reason;
}

const subscriptions = new WeakMap<AbortSignal, { listeners: Set<() => void>; notify(): void }>();

/**
 * One real listener for each signal, since Node warns past ten. It goes with the last of ours, since Node keeps a
 * signal from `AbortSignal.any` alive for as long as it has one.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  let subscription = subscriptions.get(signal);
  if (!subscription) {
    const listeners = new Set<() => void>();
    // Were the first to leave first, those behind it could be served although they are aborted too.
    const notify = (): void => {
      for (const each of [...listeners].reverse()) if (listeners.has(each)) each();
    };
    subscription = { listeners, notify };
    subscriptions.set(signal, subscription);
    signal.addEventListener('abort', notify);
  }
  const { listeners, notify } = subscription;
  listeners.add(listener);
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    subscriptions.delete(signal);
    signal.removeEventListener?.('abort', notify);
  };
}
