import type { CallOptions } from '../allocator/sequence.js';

export type Reset = 'never' | 'year' | 'quarter' | 'month' | 'week' | 'day';

export interface SeriesOptions {
  /** Text with `{n}`, `{n:3}` or `{n:3+}`, and fields such as `{YYYY}`, `{MM}`, `{FY}`, `{scope}` and `{check:luhn}`. */
  format: string;
  /** How often numbering starts again. Default `'never'`, but required if the format has a date. */
  reset?: Reset;
  /** An IANA name, such as `'Europe/Berlin'`. Required if the format has a date. */
  timeZone?: string;
  /** The first day of the year, as `'MM-DD'`. Default `'01-01'`. */
  yearStarts?: string;
  /** Count inside the caller's transaction, so that a rollback gives the number back. */
  gapless?: boolean;
  /** Each period's first number. Default 1. */
  start?: number;
  /** Numbers reserved at a time, for a series that is not gapless. Default 1. */
  frameSize?: number;
  /** What the text may leave out. It is then unique only together with that. */
  uniquePer?: readonly ('scope' | 'period')[];
  /** Each counter's last number. */
  max?: number;
  /** The longest text, in characters. */
  maxLength?: number;
}

type Limits = 'max' | 'maxLength';
type WithoutDefault = 'timeZone' | 'uniquePer' | Limits;

/** Checked options, with the defaults filled in. */
export type SeriesDefinition = Required<Omit<SeriesOptions, WithoutDefault>> & Pick<SeriesOptions, WithoutDefault>;

/** `null` removes a limit. */
export type SeriesChanges = Partial<Omit<SeriesOptions, Limits> & Record<Limits, number | null>>;

/** What a text leaves out, in a series with `uniquePer`. */
export interface ParseOptions {
  /** A tenant, a branch or the like. Each scope counts by itself. */
  scope?: string | number;
  /** An instant, read in the series' time zone, or a calendar day as `'YYYY-MM-DD'`. For a draw, now by default. */
  date?: Date | string;
}

export interface InTransaction {
  /** For a gapless series: the driver's connection or the ORM's transaction, as the application holds it. */
  tx?: object;
}

export interface ContinueOptions extends CallOptions, ParseOptions, InTransaction {}

export interface DrawOptions extends ContinueOptions {
  /** Names the request, in up to 200 characters. The same key in the same scope gets the same number again. */
  key?: string | number;
}

/** Which of a series' counters is meant. */
export interface Place {
  /** `'2026'`, `'2026-27'`, `'2026-Q2'`, `'2026-06'`, `'2026-W23'` or `'2026-06-01'`; undefined in a series that never resets. */
  period: string | undefined;
  scope: string | undefined;
}

export interface ParsedNumber extends Place {
  n: number;
}

export interface SeriesCounter extends Place {
  /** The first number that nobody has drawn or reserved. */
  next: number;
}

export interface SeriesState extends SeriesDefinition {
  name: string;
}

type WhereValue = string | number | bigint | boolean | null;

export interface AuditOptions extends CallOptions {
  /** The columns that hold the numbers, each as `TABLE.COLUMN` or `SCHEMA.TABLE.COLUMN`. */
  from: string | readonly string[];
  /** The column of the same table that holds the scope, where the text leaves it out. */
  scopeFrom?: string;
  /** The column that holds the date, where the text leaves the period out. */
  dateFrom?: string;
  /** Only rows whose columns have these values; with a list, one of them. */
  where?: Record<string, WhereValue | readonly WhereValue[]>;
  /** Texts that the series cannot have given are another system's. They are still counted, but are no fault. */
  ignoreUnreadable?: boolean;
  /** Hears how many rows have been read, after each 10,000 or so. */
  onProgress?: (rows: number) => void;
  /** Hears first how many rows there are, at the cost of counting them. */
  onTotal?: (rows: number) => void;
}

export interface ContinueFromOptions extends AuditOptions, InTransaction {
  /** Only tell what would be raised. */
  dryRun?: boolean;
}

/** An exact count, and the first 100 cases. */
export interface Cases<T> {
  count: number;
  examples: T[];
}

export interface CounterAudit extends Place {
  rows: number;
  highest: number | undefined;
  /** Set where the counter is behind: the text of the highest number, as `continueAfter` takes it. */
  continueAfter?: string;
  /** Undefined if the counter has no row. */
  next: number | undefined;
  /** The counter would issue a number that the column holds already. */
  behind: boolean;
  missing: Cases<{ first: number; last: number }>;
  repeated: Cases<number>;
  /** Set where keys hold some of the missing numbers. */
  keys?: Cases<{ n: number; key: string }>;
}

/** What was read of the columns. */
export interface ColumnReport {
  rows: number;
  unreadable: Cases<string>;
  /** Texts that were read as numbers, but differ from them in letter case or surrounding space. */
  inexact: Cases<string>;
}

export interface AuditReport extends ColumnReport {
  name: string;
  gapless: boolean;
  /** Nothing is repeated, unreadable or behind, and nothing that was drawn gaplessly is missing. */
  ok: boolean;
  counters: CounterAudit[];
}

export interface RaisedCounter extends Place {
  /** Its next number before; undefined if it had no row. */
  from: number | undefined;
  to: number;
}

export interface ContinueReport extends ColumnReport {
  dryRun: boolean;
  raised: RaisedCounter[];
}

/** Numbers that people read. One series never issues the same text twice. */
export interface Series {
  readonly name: string;
  /** Makes the tables and stores the definition, or checks it. Call it outside any transaction. */
  ready(options?: CallOptions): Promise<void>;
  next(options?: DrawOptions): Promise<string>;
  /** `count` numbers (0 to 10,000), ascending; consecutive in a gapless series. All of them or none. */
  take(count: number, options?: DrawOptions): Promise<string[]>;
  /** The next number as things stand. Reserves nothing. With `tx`, that transaction's own draws count. */
  peek(options?: DrawOptions): Promise<string>;
  /** The next number in the period and scope of `last` will be above it. Never lowers a counter. */
  continueAfter(last: string, options?: ContinueOptions): Promise<void>;
  continueAfter(last: string): Promise<void>;
  /** Raises every counter above the numbers in the application's columns. */
  continueFrom(options: ContinueFromOptions): Promise<ContinueReport>;
  /** The inverse of the format. Throws `INVALID_ARGUMENT` for a text that this series cannot have issued. */
  parse(text: string, options?: ParseOptions): ParsedNumber;
  parse(text: string): ParsedNumber;
  /** Compares the application's columns with the counters. Changes nothing. */
  audit(options: AuditOptions): Promise<AuditReport>;
  /** Changes the definition, unless an earlier number could then come again. With no changes, stores this handle's options. */
  redefine(changes?: SeriesChanges, options?: CallOptions): Promise<void>;
  /** The counter of each period and scope that has one. */
  counters(options?: CallOptions): Promise<SeriesCounter[]>;
}
