import { invalid, show } from '../../errors.js';
import type { Slot } from '../keys.js';
import { canLookUp, type StoredKeys } from './stored-keys.js';

/** Keys such as ORD-7 tell a sequence nothing of how far to move, so it cannot go on trying. */
const MOST_LOOK_UPS = 3;

type Statement = [Slot, ...Slot[]];

export interface KeyTable {
  storedKeys(keys: string[]): Promise<StoredKeys>;
  fill(slots: readonly Slot[]): Promise<void>;
  /** Raises the sequence above the table's keys, of which this is one. */
  moveOn(key: string | undefined): Promise<void>;
}

/** The slots whose keys could hit a row, for each statement. */
export function byStatement(slots: readonly Slot[]): Iterable<Statement> {
  const statements = new Map<readonly object[], Statement>();
  for (const slot of slots) {
    if (slot.among && !statements.get(slot.among)?.push(slot)) statements.set(slot.among, [slot]);
  }
  return statements.values();
}

/** Replaces drawn keys that the table has, or that the statement gives another row. False if the table cannot be asked. */
export async function replaceUsedKeys(slots: Statement, table: KeyTable): Promise<boolean> {
  const [{ spec, among = [] }] = slots;
  const { key, store = (value: unknown): unknown => value } = spec;
  const storedIn = (row: object): unknown => store((row as Record<string, unknown>)[key]);
  if (!canLookUp(storedIn(slots[0].row))) return true;
  const drawn = new Set(slots.map(({ row }) => row));
  const given = new Set(among.flatMap((row) => (drawn.has(row) ? [] : String(storedIn(row)))));
  for (let lookUps = 0; ; ) {
    const clashing = slots.filter(({ row }) => given.has(String(storedIn(row))));
    if (clashing.length > 0) {
      await table.fill(clashing);
      continue;
    }
    const stored = await table.storedKeys(slots.map(({ row }) => String(storedIn(row))));
    if (!stored?.size) return stored !== undefined;
    const [used] = stored;
    if (++lookUps === MOST_LOOK_UPS) {
      throw invalid(
        `The drawn key ${show(used)} is in use in ${show(spec.place?.table)}, as were those before it, so nothing was written. Raise the sequence above that table's keys with "idframe advance", and restart or call reset().`,
      );
    }
    await table.moveOn(used);
    await table.fill(slots);
  }
}
