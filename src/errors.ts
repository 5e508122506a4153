import { LAST_NUMBER_ID } from './limits.js';

export const ERROR_CODES = [
  'INVALID_ARGUMENT',
  'NOT_FOUND',
  'UNAVAILABLE',
  'UNAUTHORIZED',
  'OVERLOADED',
  'EXHAUSTED',
  'REWOUND',
  'UNSAFE_DATABASE',
  'CLOSED',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

export interface IdframeErrorOptions {
  cause?: unknown;
  retryable?: boolean;
}

const BRAND = Symbol.for('idframe.error');

/**
 * Every failure that idframe reports. The driver's own error, where there is one, is the `cause`.
 *
 * @example
 * ```js
 * import { IdframeError } from 'idframe';
 *
 * const error = await orders.take(-1).catch((thrown) => thrown);
 * console.log(error instanceof IdframeError, error.code); // true INVALID_ARGUMENT
 * ```
 */
export class IdframeError extends Error {
  override readonly name = 'IdframeError';
  readonly code: ErrorCode;
  /** Whether the same request may succeed a moment later. */
  readonly retryable: boolean;
  /** Set on a `REWOUND` that only `onError` hears of, because the witness has put the counter right. */
  declare readonly repaired?: true;
  /** Set on what only `onError` hears of, because nothing has failed yet. */
  declare readonly warning?: true;
  /** @internal On `NOT_FOUND`: the row is lost, and a witness knows of its IDs below this. */
  declare readonly mark?: bigint;
  /** @internal A store's refusal to wait longer for a lock. */
  declare readonly isLocked?: boolean;
  /** @internal The store threw an error of its own, which may mean anything. */
  declare readonly isUnexplained?: boolean;

  constructor(code: ErrorCode, message: string, options: IdframeErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.code = code;
    this.retryable = options.retryable ?? code === 'UNAVAILABLE';
  }

  static {
    // `import` and `require` each load a copy of this class, and an error of either must be an instance of both.
    Object.defineProperty(IdframeError.prototype, BRAND, { value: true });
    Object.defineProperty(IdframeError, Symbol.hasInstance, {
      value(this: object, value: unknown): boolean {
        if (this !== IdframeError) return Function.prototype[Symbol.hasInstance].call(this, value);
        return typeof value === 'object' && value !== null && BRAND in value;
      },
    });
  }
}

export function asIdframeError(error: unknown): IdframeError {
  if (error instanceof IdframeError) return error;
  const failure = new IdframeError('UNAVAILABLE', `The store failed: ${messageOf(error)}`, { cause: error });
  return Object.defineProperty(failure, 'isUnexplained', { value: true });
}

export function invalid(message: string): IdframeError {
  return new IdframeError('INVALID_ARGUMENT', message);
}

export type ErrorListener = (error: IdframeError, sequence: string) => void;

/** Later, so that a listener which calls the allocator finds it at rest. */
export function tell(onError: ErrorListener | undefined, error: IdframeError, sequence: string): void {
  if (!onError) return;
  Promise.resolve()
    .then(() => onError(error, sequence))
    .catch((thrown: unknown) => process.emitWarning(`idframe's onError listener failed: ${String(thrown)}`));
}

/** For what only might go wrong. With no listener, it is a warning of the process. */
export function warn(onError: ErrorListener | undefined, message: string, sequence: string): void {
  if (onError) tell(onError, Object.assign(invalid(message), { warning: true }), sequence);
  else process.emitWarning(message, 'IdframeWarning');
}

export function closed(): IdframeError {
  return new IdframeError('CLOSED', 'The allocator is closed. Make a new one with createAllocator().');
}

export function exhausted(name: string, last: bigint): IdframeError {
  const cure =
    last === LAST_NUMBER_ID
      ? "That is the last exact number: open it with type: 'bigint'."
      : 'Raise its max (the option, or the row\'s max_value with "idframe alter") if the key column allows, or start another sequence.';
  return new IdframeError('EXHAUSTED', `Sequence ${show(name)} has too few IDs left: its last is ${last}. ${cure}`);
}

export function notFound(name: string, where: string): IdframeError {
  return new IdframeError(
    'NOT_FOUND',
    `There is no sequence ${show(name)} in ${where}. Check the name, or make it with "idframe create".`,
  );
}

export function hasCode(error: unknown, code: ErrorCode): error is IdframeError {
  return error instanceof IdframeError && error.code === code;
}

export function messageOf(error: unknown): string {
  // Not `instanceof`: under Jest, Node's own errors come from another realm.
  const { message, errors } = (error ?? {}) as Partial<AggregateError>;
  // A host with several addresses fails as an AggregateError with no message of its own.
  if (!message && Array.isArray(errors)) return messageOf(errors[0]);
  return typeof message === 'string' ? message : String(error);
}

/** A user's value as it may stand in a message: quoted, on one line, and of bounded length. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    const json = JSON.stringify(value.length > 200 ? `${value.slice(0, 200)}…` : value);
    return json.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`);
  }
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}
