import { DEFAULT_TABLE } from '../limits.js';
import type { Layout, LayoutNames } from './layout.js';
import type { PlainLayoutName } from './options.js';

export const NEXT_FREE = { own: false, scale: 1n, offset: 0n, lowestId: 1n, firstStored: 1n };
export const LAST_USED = { ...NEXT_FREE, offset: 1n, firstStored: 0n };

export const OWN_LAYOUT: Layout = {
  ...NEXT_FREE,
  kind: 'idframe',
  own: true,
  lowestId: 0n,
  table: DEFAULT_TABLE,
  keyColumn: 'name',
  valueColumn: 'next_value',
  sizeColumn: 'frame_size',
  maxColumn: 'max_value',
};

export const PLAIN_LAYOUTS: Record<PlainLayoutName, Layout> = {
  eclipselink: {
    ...LAST_USED,
    kind: 'eclipselink',
    table: 'SEQUENCE',
    keyColumn: 'SEQ_NAME',
    valueColumn: 'SEQ_COUNT',
  },
  openjpa: {
    ...NEXT_FREE,
    kind: 'openjpa',
    firstStored: 0n,
    table: 'OPENJPA_SEQUENCES_TABLE',
    keyColumn: 'ID',
    valueColumn: 'SEQUENCE_VALUE',
  },
  leaf: {
    ...NEXT_FREE,
    kind: 'leaf',
    table: 'leaf_alloc',
    keyColumn: 'biz_tag',
    valueColumn: 'max_id',
    sizeColumn: 'step',
  },
  cosid: { ...LAST_USED, kind: 'cosid', table: 'cosid', keyColumn: 'name', valueColumn: 'last_max_id' },
};

export const HIBERNATE_NAMES: LayoutNames = {
  table: 'hibernate_sequences',
  keyColumn: 'sequence_name',
  valueColumn: 'next_val',
};

export const HIBERNATE_LEGACY_NAMES: LayoutNames = { ...HIBERNATE_NAMES, valueColumn: 'sequence_next_hi_value' };
