import { HIBERNATE_LEGACY_NAMES, HIBERNATE_NAMES, PLAIN_LAYOUTS } from './known.js';
import type { LayoutNames } from './layout.js';

export interface Recognised {
  system: string;
  /** Layout options to start from. A value in angle brackets has to come from the Java project. */
  options: Record<string, string | null>;
}

const ASK = { version: '<version>', optimizer: '<optimizer>', allocationSize: '<size>' };

const SIGNATURES: (Recognised & { names: LayoutNames })[] = [
  { system: 'EclipseLink', names: PLAIN_LAYOUTS.eclipselink, options: { kind: 'eclipselink' } },
  { system: 'OpenJPA', names: PLAIN_LAYOUTS.openjpa, options: { kind: 'openjpa' } },
  { system: 'Leaf', names: PLAIN_LAYOUTS.leaf, options: { kind: 'leaf' } },
  { system: 'CosId', names: PLAIN_LAYOUTS.cosid, options: { kind: 'cosid' } },
  { system: 'Hibernate', names: HIBERNATE_NAMES, options: { kind: 'hibernate', ...ASK } },
  {
    system: 'Hibernate',
    names: HIBERNATE_LEGACY_NAMES,
    options: { kind: 'hibernate', optimizer: 'legacy-hilo', allocationSize: ASK.allocationSize },
  },
  {
    system: 'Hibernate',
    names: { ...HIBERNATE_NAMES, keyColumn: undefined },
    options: { kind: 'hibernate', ...ASK, keyColumn: null },
  },
];

/** A table with none of these columns is no known system's. Lower case. */
export const COUNTER_COLUMNS = [...new Set(SIGNATURES.map(({ names }) => names.valueColumn.toLowerCase()))];

/** Goes by columns, since applications rename these tables far more often than their columns. */
export function recognise(columns: string[]): Recognised | undefined {
  const present = new Set(columns.map((column) => column.toLowerCase()));
  return SIGNATURES.find(
    ({ names: { keyColumn, valueColumn } }) =>
      present.has(valueColumn.toLowerCase()) && (keyColumn ? present.has(keyColumn.toLowerCase()) : present.size === 1),
  );
}
