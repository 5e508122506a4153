import type { CallOptions } from '../allocator/sequence.js';

export type Reset = 'never' | 'year' | 'quarter' | 'month' | 'week' | 'day';

export interface SeriesOptions {
  /**
   * Fixed text with `{n}`, `{n:3}` or `{n:3+}`, and fields such as `{YYYY}`, `{MM}` and `{scope}`. Up to 100
   * characters.
   */
  format: string;
  /**
   * How often numbering starts again. Weeks are ISO weeks. Default `'never'`, but required if the format has a date.
   */
  reset?: Reset;
  /**
   * An IANA name, such as `'Europe/Berlin'`. Required if the format has a date, and with `uniquePer: ['period']`. An
   * abbreviation such as `BST` is refused, unless it is stored already.
   */
  timeZone?: string;
  /** The first day of the year and of its first quarter, as `'MM-DD'`. Default `'01-01'`. */
  yearStarts?: string;
  /** Leave no gaps. Each draw then needs `tx`, whose rollback gives the number back, or a `key`. Default false. */
  gapless?: boolean;
  /** Each counter's first number. Default 1. */
  start?: number;
  /**
   * How many numbers a process reserves at a time, in a series that is not gapless. None is fetched ahead. Default 1.
   */
  frameSize?: number;
  /** What the text may leave out. With `['scope']`, each tenant has its own `INV-001`. */
  uniquePer?: readonly ('scope' | 'period')[];
  /** Each counter's last number, such as the end of an authorised range. */
  max?: number;
  /** The longest text, in characters. Up to 1,000. */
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
  /** A tenant, a branch or the like: text of 1 to 100 characters, or a whole number. Each scope counts by itself. */
  scope?: string | number;
  /**
   * The document's date: a `Date`, a time with its offset, or a day as `'YYYY-MM-DD'`. A time is read in the series'
   * zone. A draw's default is now.
   */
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
  /**
   * The columns that hold the numbers, each as `TABLE.COLUMN` or `SCHEMA.TABLE.COLUMN`. They may hold text or
   * integers.
   */
  from: string | readonly string[];
  /** The column that holds the scope. Required where the text leaves the scope out. */
  scopeFrom?: string;
  /** The column that holds the date. Required where the text leaves the period out. */
  dateFrom?: string;
  /**
   * Read only rows whose columns have these values; with a list, one of them. It must keep every row that has a number
   * of this series.
   */
  where?: Record<string, WhereValue | readonly WhereValue[]>;
  /** Texts that the series cannot have given are another system's. They are still counted, but are no fault. */
  ignoreUnreadable?: boolean;
  /** Called with the count of rows read, after each 10,000 or so. */
  onProgress?: (rows: number) => void;
  /** Called first with the count of all rows, which costs a query. */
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

/**
 * Numbers that people read. One series never issues the same text twice; with `uniquePer`, never twice in one scope or
 * period.
 */
export interface Series {
  readonly name: string;
  /**
   * Makes the tables and stores the definition, or checks it. Call it at start-up, outside any transaction.
   *
   * @example
   * ```js
   * await invoices.ready();
   * console.log((await ids.describeSeries('invoice')).format); // INV-{n:3+}
   * ```
   */
  ready(options?: CallOptions): Promise<void>;
  /**
   * Draws one number. A gapless series needs `tx` or `key`.
   *
   * @example
   * ```js
   * console.log(await invoices.next({ key: 'order-88' })); // INV-001
   * console.log(await invoices.next({ key: 'order-88' })); // INV-001: the same key gets the same number
   * ```
   */
  next(options?: DrawOptions): Promise<string>;
  /**
   * Draws 0 to 10,000 numbers, all or none. They ascend, and in a gapless series they are consecutive.
   *
   * @example
   * ```js
   * console.log(await invoices.take(2)); // [ 'INV-001', 'INV-002' ]
   * ```
   */
  take(count: number, options?: DrawOptions): Promise<string[]>;
  /**
   * Shows the next number as things stand, and reserves nothing. With `tx`, that transaction's own draws count.
   *
   * @example
   * ```js
   * console.log(await invoices.peek()); // INV-001
   * ```
   */
  peek(options?: DrawOptions): Promise<string>;
  /**
   * Raises one counter above a number, given as its whole text. It never lowers the counter.
   *
   * @example
   * ```js
   * await invoices.continueAfter('INV-711');
   * console.log(await invoices.next()); // INV-712
   * ```
   */
  continueAfter(last: string, options?: ContinueOptions): Promise<void>;
  /** As a callback, such as of `map`, which passes an index as well. */
  continueAfter(last: string): Promise<void>;
  /**
   * Raises every counter above the numbers that your table holds. It never lowers one.
   *
   * @example
   * ```js
   * const { rows, raised } = await invoices.continueFrom({ from: 'invoices.number' });
   * console.log(rows, raised.length); // 0 0: the table is empty
   * ```
   */
  continueFrom(options: ContinueFromOptions): Promise<ContinueReport>;
  /**
   * Reads a number's period, scope and count. Throws `INVALID_ARGUMENT` for a text that this series cannot have
   * issued, such as one with a wrong check digit.
   *
   * @example
   * ```js
   * console.log(invoices.parse('INV-042').n); // 42
   * ```
   */
  parse(text: string, options?: ParseOptions): ParsedNumber;
  /** As a callback, such as of `map`, which passes an index as well. */
  parse(text: string): ParsedNumber;
  /**
   * Looks for missing and repeated numbers in your table, and for counters that are behind it. It changes nothing.
   *
   * @example
   * ```js
   * console.log((await invoices.audit({ from: 'invoices.number' })).ok); // true
   * ```
   */
  audit(options: AuditOptions): Promise<AuditReport>;
  /**
   * Changes the definition, unless an earlier number could then come again. With no changes, it stores this handle's
   * options.
   *
   * @example
   * ```js
   * await invoices.next();
   * await invoices.redefine({ format: 'BILL-{n:4}' });
   * console.log(await invoices.next()); // BILL-0002
   * ```
   */
  redefine(changes?: SeriesChanges, options?: CallOptions): Promise<void>;
  /**
   * Reads the counter of each period and scope that has one.
   *
   * @example
   * ```js
   * await invoices.take(2);
   * console.log((await invoices.counters())[0].next); // 3
   * ```
   */
  counters(options?: CallOptions): Promise<SeriesCounter[]>;
}
