import { type ErrorCode, IdframeError, messageOf } from '../../errors.js';
import { causeOf, type Meaning, tlsCure } from './causes.js';
import type { Connector, Fault } from './dialect.js';
import { codeOf } from './driver.js';

const MEANINGS: Record<Fault, Meaning> = {
  busy: {
    code: 'UNAVAILABLE',
    what: 'is locked by another transaction',
    cure: 'If this lasts, find the session that holds the lock and end it.',
  },
  duplicate: { code: 'UNAVAILABLE', what: 'was changed by another process at the same time', cure: 'Try again.' },
  overflow: { code: 'EXHAUSTED', what: 'has a counter column that cannot go higher', cure: 'Widen the column.' },
  'missing-table': {
    code: 'NOT_FOUND',
    what: 'has no such table',
    cure: 'Check the table name and the database. "idframe sql" prints the script for idframe\'s own table.',
  },
  'missing-routine': {
    code: 'INVALID_ARGUMENT',
    what: 'has no such routine',
    cure: 'Have the scripts from "idframe sql" run, or leave out procedure: true.',
  },
  'missing-database': {
    code: 'INVALID_ARGUMENT',
    what: 'has no such database or schema',
    cure: 'Check the URL and the table name, and that the account may use the schema.',
  },
  'read-only': { code: 'UNAVAILABLE', what: 'is read-only', cure: 'Point the URL at the primary.' },
  denied: {
    code: 'UNAUTHORIZED',
    what: 'denied a right',
    cure: 'The account needs SELECT and UPDATE on the table, and INSERT and CREATE to make what is missing; see "idframe sql".',
  },
  login: {
    code: 'UNAUTHORIZED',
    what: 'refused the login',
    cure: 'Check the user, the password and the database name. The password may have expired, or the account may need a client certificate.',
  },
  rejected: {
    code: 'INVALID_ARGUMENT',
    what: 'rejected the request',
    cure: "Check the connection options, the table's triggers, and that it has the columns that its layout names.",
  },
  lost: {
    code: 'UNAVAILABLE',
    what: 'is not available',
    cure: 'Check the host and port, and that the server is running.',
  },
};

/** The stored routines start their own messages like this. */
const ROUTINE_REFUSAL = /idframe: (NOT_FOUND|EXHAUSTED|INVALID_ARGUMENT|UNSAFE_DATABASE): ([^\n]*)/;

export class SqlError extends IdframeError {
  readonly fault: Fault;

  constructor(label: string, fault: Fault, detail: string, cause?: unknown, retryable?: boolean) {
    const { code, what, cure } = { ...MEANINGS[fault], ...causeOf(fault, detail) };
    super(code, `${label} ${what}: ${detail.replace(/\.$/, '')}. ${cure}`, { cause, retryable });
    this.fault = fault;
    if (fault === 'busy') Object.defineProperty(this, 'isLocked', { value: true });
  }
}

export function isFault(error: unknown, fault: Fault): boolean {
  return error instanceof SqlError && error.fault === fault;
}

/** For `catch`: one fault gives a value instead, and any other error goes on. */
export function onFault<T>(fault: Fault, otherwise: () => T): (error: unknown) => T {
  return (error) => {
    if (isFault(error, fault)) return otherwise();
    throw error;
  };
}

/** `fetch`, which a `connection` function may call, reports the network's faults as TypeErrors too. */
function isProgramFault(error: unknown): error is Error {
  const { name, cause, message } = (error ?? {}) as Error;
  return /^(Type|Reference|Syntax)Error$/.test(name) && cause === undefined && !/fetch|network/i.test(message);
}

export function translate(
  { dialect, label }: Pick<Connector, 'dialect' | 'label'>,
  cause: unknown,
  hasConnected: boolean,
): IdframeError {
  if (cause instanceof IdframeError) return cause;
  if (isProgramFault(cause)) {
    const message = `A ${cause.name} was thrown in this process while it used ${label}: ${cause.message}. The stack of this error's cause shows where: look at the connection options, and at any tracer or bundler that changes the driver.`;
    return new IdframeError('INVALID_ARGUMENT', message, { cause });
  }
  // Oracle puts the cause of a fault in PL/SQL on the second line.
  const detail = messageOf(cause)
    .split(/\s*\n\s*/, 2)
    .join(' ');
  const refusal = ROUTINE_REFUSAL.exec(messageOf(cause));
  if (refusal) return new IdframeError(refusal[1] as ErrorCode, `${label}: ${refusal[2]}`, { cause });
  const fault = dialect.classify(cause);
  const cure = fault === 'lost' && !causeOf(fault, detail) && tlsCure(dialect.name, detail);
  if (cure) {
    const message = `No TLS connection to ${label}: ${detail}. ${cure}`;
    return new IdframeError('UNAVAILABLE', message, { cause, retryable: hasConnected });
  }
  if (hasConnected && causeOf(fault, detail)?.mayPass) return new SqlError(label, fault, detail, cause, true);
  // A host name that has never resolved is a typing error; one that stops resolving is an outage.
  const mistyped = !hasConnected && (codeOf(cause) === 'ENOTFOUND' || /ENOTFOUND|NJS-530/.test(detail));
  return new SqlError(label, fault, detail, cause, mistyped ? false : undefined);
}

/** Looks a driver's error number up in a dialect's table. */
export function faultOf<Code>(table: Partial<Record<Fault, readonly Code[]>>, code: Code): Fault | undefined {
  return (Object.keys(table) as Fault[]).find((fault) => table[fault]?.includes(code));
}
