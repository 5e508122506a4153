import { tracingChannel } from 'node:diagnostics_channel';
import type { Frame } from '../stores/frame-store.js';

/** What subscribers of `tracingChannel('idframe:reserve')` get. Node adds `result` or `error`. */
export interface ReservationTrace {
  sequence: string;
  size: number;
  result?: Frame;
  error?: unknown;
}

const channel = tracingChannel<unknown, ReservationTrace>('idframe:reserve');

export function isTraced(): boolean {
  const { start, end, asyncStart, asyncEnd, error } = channel;
  return (
    start.hasSubscribers ||
    end.hasSubscribers ||
    asyncStart.hasSubscribers ||
    asyncEnd.hasSubscribers ||
    error.hasSubscribers
  );
}

export function traced<T>(sequence: string, size: number, reserve: () => Promise<T>): Promise<T> {
  return channel.tracePromise(reserve, { sequence, size }) as unknown as Promise<T>;
}
