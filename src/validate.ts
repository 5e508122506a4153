import { invalid, show } from './errors.js';
import { INT64_MAX, MAX_NAME_LENGTH } from './limits.js';

/** An ID that you give. Above 2^53-1, give a bigint or a string. */
export type IdInput = number | bigint | string;

export function checkName(input: unknown): string {
  if (typeof input !== 'string') throw invalid(`A sequence name must be a string, not ${show(input)}.`);
  const name = input.normalize('NFC');
  const length = name.length > MAX_NAME_LENGTH ? [...name].length : name.length;
  if (length < 1 || length > MAX_NAME_LENGTH) {
    throw invalid(`A sequence name must have 1 to ${MAX_NAME_LENGTH} characters; this one has ${length}.`);
  }
  if (/[\p{Cc}\p{Cs}]/u.test(name)) {
    throw invalid(`The sequence name ${show(name)} holds a control character or a lone surrogate. Remove it.`);
  }
  if (name !== name.trim()) {
    throw invalid(`The sequence name ${show(name)} starts or ends with white space. Remove it.`);
  }
  return name;
}

export function checkInteger(label: string, value: unknown, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  const range = `${min.toLocaleString('en-US')} to ${max.toLocaleString('en-US')}`;
  throw invalid(`${label} must be a whole number from ${range}, not ${show(value)}.`);
}

export function checkId(label: string, value: unknown): bigint {
  if (typeof value === 'number' && Number.isInteger(value) && value > Number.MAX_SAFE_INTEGER) {
    throw invalid(`${label} is above 2^53-1, where a number is no longer exact. Give it as a bigint or a string.`);
  }
  const exact =
    typeof value === 'bigint' ||
    Number.isInteger(value) ||
    (typeof value === 'string' && /^\s*\d{1,40}\s*$/.test(value));
  const id = exact ? BigInt(value as IdInput) : -1n;
  if (id < 0n || id > INT64_MAX) {
    throw invalid(`${label} must be a whole number from 0 to ${INT64_MAX}, not ${show(value)}.`);
  }
  return id;
}

export function checkBoolean(label: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw invalid(`${label} must be true or false, not ${show(value)}.`);
}

export function checkChoice<T extends string>(label: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw invalid(`${label} must be one of ${choices.join(', ')}; not ${show(value)}.`);
}

/** A misspelt option would otherwise fall back to its default, and `strat: 5000` would start at 1. */
export function checkKeys(label: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalid(`${label} takes an object of options: ${known.join(', ')}.`);
  }
  const stranger = Object.keys(options).find((key) => !known.includes(key));
  if (stranger !== undefined) {
    throw invalid(`${label} has no option ${show(stranger)}. Its options are: ${known.join(', ')}.`);
  }
}

export function optional<T>(value: unknown, check: (value: unknown) => T): T | undefined {
  return value === undefined ? undefined : check(value);
}
