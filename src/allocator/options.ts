import { invalid, show } from '../errors.js';
import { DEFAULT_MAX_FRAME_SIZE, LAST_BIGINT_ID, LAST_NUMBER_ID, lesser, MAX_FRAME_SIZE } from '../limits.js';
import type { SequenceDefinition } from '../stores/frame-store.js';
import { checkChoice, checkId, checkInteger, checkKeys, type IdInput, optional } from '../validate.js';

export type IdType = 'number' | 'bigint';

export interface CreateOptions {
  /** The first ID, 0 or more. It counts only when the row is created. Default 1. */
  start?: IdInput;
  /** The last ID. It is stored when the row is created. Where the row and the handle differ, the lower one holds. */
  max?: IdInput;
  /** The first and smallest frame, up to 1,000,000,000. Default: the row's, which is 50 for a new row. */
  frameSize?: number;
}

export interface SequenceOptions extends CreateOptions {
  /** How far frames grow with demand. Set it to `frameSize` for fixed frames. Default 1,000,000. */
  maxFrameSize?: number;
  /**
   * `'number'`, the default, ends at 2^53-1. `'bigint'` ends at 2^63-2, since the row must hold the ID after the last.
   */
  type?: IdType;
  /**
   * Key columns, each as `TABLE.COLUMN`. At first use, and after `reset()`, the counter is raised above their keys.
   * Only keys from `start` to `max` count.
   */
  syncFrom?: string | readonly string[];
}

/** Checked options. What the caller left out stays undefined. */
export interface SequenceSettings extends SequenceDefinition {
  maxFrameSize?: number;
  type?: IdType;
  syncFrom?: readonly string[];
}

const CREATE_KEYS = ['start', 'max', 'frameSize'] as const;
const SEQUENCE_KEYS = [...CREATE_KEYS, 'maxFrameSize', 'type', 'syncFrom'] as const;

export function checkDefinition(options: CreateOptions): SequenceDefinition {
  checkKeys('create()', options, CREATE_KEYS);
  const start = optional(options.start, (value) => checkId('start', value));
  const max = optional(options.max, (value) => checkId('max', value));
  const frameSize = optional(options.frameSize, (value) => checkInteger('frameSize', value, 1, MAX_FRAME_SIZE));
  const last = lesser(LAST_BIGINT_ID, max);
  if ((start ?? 1n) > last) {
    throw invalid(`start (${start ?? 1n}) is above the last ID (${last}). Lower start, or raise max.`);
  }
  return { start, max, frameSize };
}

export function checkSequenceOptions(options: SequenceOptions): SequenceSettings {
  checkKeys('sequence()', options, SEQUENCE_KEYS);
  const { maxFrameSize: largest, type: typeName, syncFrom, ...definition } = options;
  const { start, max, frameSize } = checkDefinition(definition);
  const type = optional(typeName, (value) => checkChoice<IdType>('type', value, ['number', 'bigint']));
  const maxFrameSize = optional(largest, (value) => checkInteger('maxFrameSize', value, 1, MAX_FRAME_SIZE));
  if (frameSize !== undefined && maxFrameSize !== undefined && maxFrameSize < frameSize) {
    throw invalid(
      `maxFrameSize (${maxFrameSize}) is below frameSize (${frameSize}). Make them equal for fixed frames.`,
    );
  }
  const settings = { start, max, frameSize, maxFrameSize, type };
  return syncFrom === undefined ? settings : { ...settings, syncFrom: checkKeyColumns('syncFrom', syncFrom) };
}

export function checkKeyColumns(option: string, input: unknown): string[] {
  const sources: unknown[] = [input].flat();
  if (sources.length > 0 && sources.every((source) => typeof source === 'string')) return sources.toSorted();
  throw invalid(`${option} needs the key columns, such as 'orders.id' or ['orders.id', 'old_orders.id'].`);
}

export function lastIdOf(settings: SequenceSettings): bigint {
  return lesser(settings.type === 'bigint' ? LAST_BIGINT_ID : LAST_NUMBER_ID, settings.max);
}

export function checkStartFitsType(settings: SequenceSettings): void {
  if (settings.start !== undefined && settings.start > lastIdOf(settings)) {
    throw invalid(`start (${settings.start}) is above 2^53-1, the last exact number. Add type: 'bigint'.`);
  }
}

const DEFAULTS: SequenceSettings = { start: 1n, maxFrameSize: DEFAULT_MAX_FRAME_SIZE, type: 'number' };

export function checkNoConflict(name: string, first: SequenceSettings, again: SequenceSettings): void {
  for (const key of SEQUENCE_KEYS) {
    const held = first[key] ?? DEFAULTS[key];
    if (again[key] === undefined || String(again[key]) === String(held)) continue;
    throw invalid(
      `Sequence ${show(name)} is already open with ${key} ${held ?? 'unset'}, and cannot also have ${again[key]}. Give its options in one place, and share the handle.`,
    );
  }
}
