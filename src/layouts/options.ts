/** Names are read as SQL reads them: the database folds their case unless they are quoted. */
export interface LayoutOverrides {
  table?: string;
  /** `null` for a table of one row, with no key. */
  keyColumn?: string | null;
  valueColumn?: string;
}

export type HibernateOptimizer = 'none' | 'pooled' | 'pooled-lo' | 'hilo' | 'legacy-hilo';

export interface HibernateLayoutOptions extends LayoutOverrides {
  kind: 'hibernate';
  /** Of hibernate-core, such as `'6.4'` or `'5.2.10.Final'`. Not needed for `legacy-hilo`. */
  version?: string;
  optimizer: HibernateOptimizer;
  /** The generator's `allocationSize`. Not needed for `none` and `pooled-lo`. */
  allocationSize?: number;
  /** The first ID that Hibernate would issue. Default 1. */
  initialValue?: number;
  /** The setting `hibernate.id.generator.stored_last_used`, where the application sets it. */
  storedLastUsed?: boolean;
}

export interface CustomLayoutOptions extends LayoutOverrides {
  kind: 'custom';
  table: string;
  keyColumn: string | null;
  valueColumn: string;
  stores: 'last-used' | 'next-free';
}

export type PlainLayoutName = 'eclipselink' | 'openjpa' | 'leaf' | 'cosid';

export type LayoutOptions =
  | 'idframe'
  | PlainLayoutName
  | ({ kind: PlainLayoutName } & LayoutOverrides)
  | HibernateLayoutOptions
  | CustomLayoutOptions;

export const OVERRIDE_KEYS = ['kind', 'table', 'keyColumn', 'valueColumn'] as const;
