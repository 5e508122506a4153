import { invalid } from '../errors.js';
import { checkChoice, checkKeys } from '../validate.js';
import { hibernateLayout } from './hibernate.js';
import { LAST_USED, NEXT_FREE, OWN_LAYOUT, PLAIN_LAYOUTS } from './known.js';
import type { Layout } from './layout.js';
import {
  type CustomLayoutOptions,
  type HibernateLayoutOptions,
  type LayoutOptions,
  type LayoutOverrides,
  OVERRIDE_KEYS,
} from './options.js';

const LAYOUT_KINDS = ['idframe', 'eclipselink', 'hibernate', 'openjpa', 'leaf', 'cosid', 'custom'] as const;

/** `table` is the allocator's own option of that name, which serves for any layout. */
export function resolveLayout(input: LayoutOptions | undefined, table: string | undefined): Layout {
  const given: LayoutOverrides & { kind?: unknown } =
    typeof input === 'object' && input !== null ? input : { kind: input === undefined ? 'idframe' : input };
  if (table !== undefined && given.table !== undefined && table !== given.table) {
    throw invalid("The option table and the layout's table differ. Give only one.");
  }
  const options = { ...given, table: given.table ?? table };
  const layout = baseLayout(options);
  return {
    ...layout,
    table: options.table ?? layout.table,
    keyColumn: options.keyColumn === null ? undefined : (options.keyColumn ?? layout.keyColumn),
    valueColumn: options.valueColumn ?? layout.valueColumn,
  };
}

function baseLayout(options: LayoutOverrides & { kind?: unknown }): Layout {
  const name = typeof options.kind === 'string' ? options.kind.trim().toLowerCase() : options.kind;
  const kind = checkChoice('layout', name, LAYOUT_KINDS);
  if (kind === 'hibernate') return hibernateLayout(options as HibernateLayoutOptions);
  if (kind === 'custom') return customLayout(options as CustomLayoutOptions);
  checkKeys(`The ${kind} layout`, options, kind === 'idframe' ? ['kind', 'table'] : OVERRIDE_KEYS);
  return kind === 'idframe' ? OWN_LAYOUT : PLAIN_LAYOUTS[kind];
}

function customLayout(options: CustomLayoutOptions): Layout {
  checkKeys('The custom layout', options, [...OVERRIDE_KEYS, 'stores']);
  const { table, keyColumn, valueColumn, stores } = options;
  if ([table, keyColumn, valueColumn, stores].includes(undefined as never)) {
    throw invalid(
      "The custom layout needs table, keyColumn (null for a one-row table), valueColumn, and stores: 'last-used' or 'next-free'.",
    );
  }
  const meaning = checkChoice('stores', stores, ['last-used', 'next-free']) === 'last-used' ? LAST_USED : NEXT_FREE;
  return { ...meaning, kind: 'custom', table, keyColumn: keyColumn ?? undefined, valueColumn };
}
