import type { CallOptions } from '../allocator/sequence.js';

export type Reset = 'never' | 'year' | 'month' | 'day';

export interface SeriesOptions {
  /** Text with `{n}` or `{n:WIDTH}`, and any of `{YYYY}`, `{YY}`, `{MM}`, `{DD}`, `{FY}` and `{scope}`. */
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
}

/** Checked options, with the defaults filled in. */
export type SeriesDefinition = Required<Omit<SeriesOptions, 'timeZone'>> & Pick<SeriesOptions, 'timeZone'>;

export interface DrawOptions extends CallOptions {
  /** For a gapless series: the driver's connection or the ORM's transaction, as the application holds it. */
  tx?: object;
  /** A tenant, a branch or the like. Each scope counts by itself. */
  scope?: string | number;
  /** An instant, read in the series' time zone, or a calendar day as `'YYYY-MM-DD'`. Default: now. */
  date?: Date | string;
}

/** Which of a series' counters is meant. */
export interface Place {
  /** `'2026'`, `'2026-27'`, `'2026-06'` or `'2026-06-01'`; undefined in a series that never resets. */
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

export interface AuditOptions extends CallOptions {
  /** The columns that hold the numbers, each as `TABLE.COLUMN` or `SCHEMA.TABLE.COLUMN`. */
  from: string | readonly string[];
  /** Hears how many rows have been read, after each 10,000 or so. */
  onProgress?: (rows: number) => void;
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
}

export interface AuditReport {
  name: string;
  gapless: boolean;
  /** Nothing is repeated, unreadable or behind, and in a gapless series nothing is missing. */
  ok: boolean;
  rows: number;
  unreadable: Cases<string>;
  counters: CounterAudit[];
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
  continueAfter(last: string, options?: CallOptions): Promise<void>;
  continueAfter(last: string): Promise<void>;
  /** The inverse of the format. Throws `INVALID_ARGUMENT` for a text that this series cannot have issued. */
  parse(text: string): ParsedNumber;
  /** Compares the application's columns with the counters. Changes nothing. */
  audit(options: AuditOptions): Promise<AuditReport>;
  /** Stores this handle's options, with `changes`, unless an earlier number could then come again. */
  redefine(changes?: Partial<SeriesOptions>, options?: CallOptions): Promise<void>;
  /** The counter of each period and scope that has one. */
  counters(options?: CallOptions): Promise<SeriesCounter[]>;
}
