import { closed, messageOf } from '../../errors.js';
import type { Attempt } from '../frame-store.js';
import type { Origin } from '../url/target.js';
import type { Session } from './dialect.js';

/** A driver's own connection options, or a function that gives them anew for each connection. */
export type DriverOptions = object | (() => object | Promise<object>);

export const LOCK_WAIT_SECONDS = 2;
export const IDLE_MS = 30_000;
/** For drivers that hide their sockets: an open connection keeps the process alive, so it is closed soon. */
export const SHORT_IDLE_MS = 2000;

/** Short enough that the database's own reason arrives before the attempt is given up. */
export function longestWaitMs(attempt: Pick<Attempt, 'timeoutMs'>): number {
  return attempt.timeoutMs * 0.8;
}

/** Long enough for another process's commit. */
const BRIEF_LOCK_WAIT_MS = 10;

export function lockWaitMs(attempt: { timeoutMs: number; noWait?: boolean }): number {
  if (attempt.noWait) return BRIEF_LOCK_WAIT_MS;
  return Math.max(1, Math.min(LOCK_WAIT_SECONDS * 1000, Math.floor(longestWaitMs(attempt))));
}

export async function resolveOptions<T>(options: DriverOptions): Promise<T> {
  return (typeof options === 'function' ? await options() : options) as T;
}

/** Copies hidden properties too: Knex and pg keep the password out of sight. */
export function withOptions<T extends object>(options: T, overrides: Partial<T>): T {
  const own = Object.getOwnPropertyNames(options).map((key) => [key, options[key as keyof T]]);
  return { ...Object.fromEntries(own), ...overrides };
}

/** Waits for a new session's handshake, and closes the session if that fails or is abandoned. */
export async function opened(session: Session, handshake: Promise<unknown>, attempt: Attempt): Promise<Session> {
  try {
    await new Promise((resolve, reject) => {
      handshake.then(resolve, reject);
      attempt.onAbandon(() => reject(closed()));
    });
    return session;
  } catch (error) {
    void session.close();
    throw error;
  }
}

/** For drivers whose handshake cannot be broken off: a session that opens after it was abandoned is closed. */
export function openedLate(opening: Promise<Session>, attempt: Attempt): Promise<Session> {
  return new Promise((resolve, reject) => {
    let abandoned = false;
    opening.then((session) => (abandoned ? session.close() : resolve(session)), reject);
    attempt.onAbandon(() => {
      abandoned = true;
      reject(closed());
    });
  });
}

/** Says goodbye, but does not let a silent server, or a failure to, hold up `close()`. */
export function endWithin(end: () => Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, 1000);
    const done = (): void => resolve(clearTimeout(timer));
    Promise.resolve().then(end).then(done, done);
  });
}

const TLS_DECLINED = /does not support (SSL|secure connection)/;
const TLS_FAILED = /SSL routines|before secure TLS connection was established/;
const NOT_ADMITTED = /pg_hba\.conf/;

/**
 * For `sslmode=prefer` and its kin, which neither pg nor mysql2 has. As in libpq, a server that offers TLS but
 * does not let us in with it is tried without, unless its certificate was to be checked.
 */
export async function connectPreferringTls<T>(
  { preferredTls }: Origin,
  connect: (overrides: { ssl?: object | false }) => Promise<T>,
): Promise<T> {
  if (!preferredTls) return connect({});
  try {
    return await connect({ ssl: preferredTls });
  } catch (withTls) {
    const reason = messageOf(withTls);
    if (TLS_DECLINED.test(reason)) return connect({ ssl: false });
    if ('ca' in preferredTls || !(TLS_FAILED.test(reason) || NOT_ADMITTED.test(reason))) throw withTls;
    return connect({ ssl: false }).catch((without: unknown) => {
      throw NOT_ADMITTED.test(messageOf(without)) ? withTls : without;
    });
  }
}

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

export function textRow(cells: readonly unknown[]): (string | null)[] {
  return cells.map((cell) => (cell === null || cell === undefined ? null : String(cell)));
}
