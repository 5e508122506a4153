import type { SecondCounter } from '../frame-store.js';
import type { Dialect, QualifiedName, Select } from './dialect.js';

/** `NEW.id :=`, `SET NEW.id =` or `INTO NEW.id`, in lower case. */
export function setsColumn(column: string): string {
  const name = `new[.]["\`]?${column.toLowerCase().replace(/\W/g, '.')}["\`]?`;
  return `${name}[[:space:]]*:?=|into[[:space:]]+${name}[^a-z0-9_]`;
}

/** The database's own way of numbering a column, if it has one. */
export async function findSecondCounter(
  { secondCounter, quote }: Dialect,
  select: Select,
  table: QualifiedName,
  column: string,
  inTriggers: boolean,
): Promise<SecondCounter | undefined> {
  const place = { table, column, alter: `ALTER TABLE ${table.quoted}`, quoted: quote(column), quote };
  const declared = await secondCounter.declared(select, place);
  if (declared || !secondCounter.triggers || !inTriggers) return declared;
  const [[trigger] = []] = await select(secondCounter.triggers(place));
  if (!trigger) return undefined;
  return {
    kind: `the trigger ${quote(trigger)}`,
    cure: 'Drop the trigger, or take the key out of it. Until then, it must leave a key that is given as it is.',
  };
}
