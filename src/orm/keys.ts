import { invalid, show } from '../errors.js';
import { MAX_TAKE } from '../limits.js';
import type { ColumnPlace } from './tables/flavour.js';

/** Where keys come from. A `Sequence` is one, and so is any generator of your own. */
export interface IdSource<Id = unknown> {
  /** Exactly `count` new keys, in the order in which rows should get them. */
  take(count: number): PromiseLike<readonly Id[]> | readonly Id[];
}

export const KEY_TYPES = ['number', 'bigint', 'string'] as const;

/** How a column wants its key. Undefined leaves it as the source gave it. */
export type KeyType = (typeof KEY_TYPES)[number];

/**
 * Where a table's keys come from. `key` names the key, where it is not the primary key, or not `id` in Knex, Kysely
 * and Prisma.
 */
export type Binding = IdSource | { sequence: IdSource; key?: string };

export interface KeySpec {
  source: IdSource;
  key: string;
  type?: KeyType;
  /** In place of `type`: what the ORM's mapping makes of the column's value. */
  present?: ((id: unknown) => unknown) | undefined;
  /** The other way: the column's value for the property's. */
  store?: ((value: unknown) => unknown) | undefined;
  /** Where the keys go, if the plugin can read that table. */
  place?: ColumnPlace;
  /** Must pass before a key is drawn. */
  check?: () => Promise<unknown>;
  /** Whether a row gives the key in another way, as by a relation. */
  isGiven?: ((row: object) => boolean) | undefined;
  /** Whether a value is the ORM's way to write DEFAULT, or to leave the column out. */
  isDefault?: (value: object) => boolean;
}

/** One missing key: it belongs in `row[spec.key]`. */
export interface Slot {
  spec: KeySpec;
  row: object;
  /** Set where a conflict on the key would update or skip a row, and not fail: all rows of the statement. */
  among?: readonly object[] | undefined;
}

export function isMissing(key: unknown): key is null | undefined {
  return key === undefined || key === null;
}

export function lacksKey(row: object, spec: KeySpec): boolean {
  const value = (row as Record<string, unknown>)[spec.key];
  if (isMissing(value)) return !spec.isGiven?.(row);
  return (typeof value === 'object' || typeof value === 'function') && (spec.isDefault?.(value) ?? false);
}

/** A database generates a key for either of these words. */
export function saysDefault(sql: unknown): boolean {
  return typeof sql === 'string' && /^\s*(default|null)\s*$/i.test(sql);
}

export function readBinding(owner: string, binding: Binding): { source: IdSource; key: string | undefined } {
  const { sequence: source, key } =
    typeof (binding as IdSource)?.take === 'function'
      ? { sequence: binding as IdSource, key: undefined }
      : { ...(binding as Exclude<Binding, IdSource>) };
  if (typeof source?.take === 'function') return { source, key };
  throw invalid(`${owner} needs a sequence, or { sequence, key }. Any object with take(count) will do for a sequence.`);
}

/** For the libraries that have no models, where the key is `id` unless it is named. */
export function specsByTable(tables: Record<string, Binding>): Map<string, KeySpec> {
  const specs = new Map<string, KeySpec>();
  for (const [table, binding] of Object.entries(tables)) {
    const { source, key = 'id' } = readBinding(`Table ${show(table)}`, binding);
    specs.set(table, { source, key });
  }
  return specs;
}

export function slotsIn(rows: readonly object[], spec: KeySpec, mayHitRows = false): Slot[] {
  const slots: Slot[] = [];
  const among = mayHitRows ? rows : undefined;
  for (const row of rows) if (lacksKey(row, spec)) slots.push({ row, spec, among });
  return slots;
}

/** Each spec once. A plain loop, since one in an async function is several times slower. */
export function specsOf(slots: readonly Slot[]): KeySpec[] {
  const specs = new Set<KeySpec>();
  let last: KeySpec | undefined;
  for (const { spec } of slots) {
    if (spec !== last) specs.add(spec);
    last = spec;
  }
  return [...specs];
}

/** Fills the slots in their order, with one `take` for each source. */
export async function fillSlots(slots: readonly Slot[], specs = specsOf(slots)): Promise<void> {
  for (const { check } of specs) if (check) await check();
  const bySource = new Map<IdSource, Slot[]>();
  for (const slot of specs.length > 1 ? slots : []) {
    if (!bySource.get(slot.spec.source)?.push(slot)) bySource.set(slot.spec.source, [slot]);
  }
  const groups = specs.length === 1 ? [[specs[0]?.source as IdSource, slots] as const] : [...bySource];
  await Promise.all(groups.map(async ([source, group]) => assign(group, await takeKeys(source, group.length))));
}

function assign(slots: readonly Slot[], ids: readonly unknown[]): void {
  for (let at = 0; at < slots.length; at++) {
    const { row, spec } = slots[at] as Slot;
    (row as Record<string, unknown>)[spec.key] = spec.present ? spec.present(ids[at]) : convert(ids[at], spec);
  }
}

/** Any number of keys, from a source that is not trusted to keep its contract. */
export async function takeKeys(source: IdSource, count: number): Promise<readonly unknown[]> {
  if (count > MAX_TAKE) return (await takeKeys(source, MAX_TAKE)).concat(await takeKeys(source, count - MAX_TAKE));
  const ids = await source.take(count);
  if (Array.isArray(ids) && ids.length === count && !ids.some(isMissing)) return ids;
  throw invalid(`take(${count}) must give an array of ${count} keys, with no null among them.`);
}

/** How a driver reads a kind of column: `wide` is a number while that is exact, and a string beyond. */
export type Reading = 'number' | 'string' | 'wide';

/** A key, drawn or looked up as text, in the type that the driver would read. One that is no number stays as it is. */
export function asRead(id: unknown, reading: Reading, key: string): unknown {
  if (typeof id === 'number') return reading === 'string' ? String(id) : id;
  if (reading === 'string') return convert(id, { key, type: 'string' });
  const whole = typeof id === 'string' && /^-?\d+$/.test(id) ? BigInt(id) : id;
  return convert(whole, {
    key,
    type: reading === 'wide' && !Number.isSafeInteger(Number(whole)) ? 'string' : 'number',
  });
}

/** `wide` is how this driver reads BIGINT. */
export function readingOf(sqlType: string, wide: Reading): Reading {
  if (/char|text|string|uuid|numeric|decimal/i.test(sqlType)) return 'string';
  return /big|int8/i.test(sqlType) ? wide : 'number';
}

export function convert(id: unknown, { key, type }: Pick<KeySpec, 'key' | 'type'>): unknown {
  if (type === undefined || typeof id === type || (typeof id !== 'number' && typeof id !== 'bigint')) return id;
  if (type === 'string') return String(id);
  if (type === 'bigint') return BigInt(id);
  if (Number.isSafeInteger(Number(id))) return Number(id);
  throw invalid(
    `The key ${show(key)} is mapped as a number, which cannot hold ${id} exactly. Map it as a bigint or a string.`,
  );
}
