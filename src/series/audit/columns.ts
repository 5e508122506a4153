import { checkKeyColumns } from '../../allocator/options.js';
import { hasCode, invalid, show } from '../../errors.js';
import { checkBoolean, checkKeys } from '../../validate.js';
import type { AuditOptions, ColumnReport, ParsedNumber, Place } from '../contract.js';
import { type Beside, type Format, readAny } from '../format.js';
import type { Transaction } from '../gapless/transaction.js';
import { MAX_TEXT, MAX_WHERE_VALUES } from '../limits.js';
import type { OwnSeries } from '../open-series.js';
import type { Stored } from '../stored.js';
import { note } from './number-set.js';
import { dateIn, queryFor, type Selection, type WhereValue } from './query.js';
import { Scanner } from './scan.js';

const KEYS = ['from', 'scopeFrom', 'dateFrom', 'where', 'ignoreUnreadable', 'onProgress', 'onTotal', 'signal'];

export interface Columns extends Selection, Pick<AuditOptions, 'onProgress' | 'onTotal' | 'signal'> {
  sources: Set<string>;
  ignoreUnreadable: boolean;
}

export function checkColumnOptions(label: string, options: AuditOptions, more: string[] = []): Columns {
  checkKeys(label, options, [...KEYS, ...more]);
  const { onProgress, onTotal, signal, where = {} } = options;
  for (const [name, listener] of Object.entries({ onProgress, onTotal }))
    if (listener !== undefined && typeof listener !== 'function') throw invalid(`${name} must be a function.`);
  if (typeof where !== 'object' || where === null || Array.isArray(where) || Symbol.iterator in where)
    throw invalid(`where takes columns and their values, as in { kind: 'invoice' }; not ${show(where)}.`);
  const filters = Object.entries(where).map(([name, given]): [string, WhereValue[]] => {
    const values = [given].flat().map((value) => checkValue(name, value));
    if (values.length > 0 && values.length <= MAX_WHERE_VALUES) return [name, values];
    throw invalid(`where takes 1 to ${MAX_WHERE_VALUES} values for ${show(name)}, not ${values.length}.`);
  });
  return {
    sources: new Set(checkKeyColumns(`The option from of ${label}`, options.from)),
    scopeFrom: options.scopeFrom,
    dateFrom: options.dateFrom,
    where: filters,
    ignoreUnreadable: checkBoolean('ignoreUnreadable', options.ignoreUnreadable ?? false),
    onProgress,
    onTotal,
    signal,
  };
}

function checkValue(column: string, value: unknown): WhereValue {
  if (value === null || typeof value === 'boolean') return value;
  if (typeof value === 'bigint' || Number.isFinite(value)) return String(value);
  if (typeof value === 'string' && value.length <= MAX_TEXT && !/[\0\p{Cs}]/u.test(value)) return value;
  throw invalid(
    `where takes text of up to ${MAX_TEXT} characters, a number, true, false, null or a list of them; ${show(column)} has ${show(value)}.`,
  );
}

export interface Found extends ColumnReport {
  /** The scopes to which `where` confines the rows. */
  scopes?: Set<unknown>;
}

/** Calls `visit` with each number in the columns, and its text as the series writes it or nearly so. */
export async function readColumns(
  { name, context: { sql } }: OwnSeries,
  { format, formats }: Stored,
  columns: Columns,
  counters: Place[],
  tx: Transaction | undefined,
  visit: (number: ParsedNumber, text: string) => void,
): Promise<Found> {
  if (!sql) throw invalid('This store cannot read tables. Give the URL of the database itself.');
  const { onProgress, onTotal, scopeFrom, dateFrom } = columns;
  const lacking =
    format.hides.scope && scopeFrom === undefined ? 'scope' : format.hides.period && dateFrom === undefined && 'date';
  if (lacking) {
    throw invalid(
      `The numbers of series ${show(name)} do not show their ${lacking}. Name the column that holds it, with ${lacking}From (--${lacking}-from).`,
    );
  }
  const scanner = new Scanner(sql, tx, columns.signal);
  const queries = [];
  for (const source of columns.sources) queries.push(await queryFor(sql, scanner.select, source, columns));
  let total = 0;
  if (onTotal) for (const query of queries) total += await scanner.count(query);
  onTotal?.(total);

  const read = readerOf(formats, counters);
  const found: Found = { rows: 0, unreadable: { count: 0, examples: [] }, inexact: { count: 0, examples: [] } };
  for (const query of queries) {
    await scanner.scan(query, (page) => {
      for (const [text, scope, date] of page) {
        // A draft has no number yet.
        if (!text?.trim()) continue;
        found.rows++;
        const reading = read(text, { scope: scope?.trim().normalize('NFC'), date: date ? dateIn(date) : undefined });
        if (reading?.text !== text) note(reading ? found.inexact : found.unreadable, text.slice(0, 300));
        if (reading) visit(reading.number, reading.text);
      }
      onProgress?.(found.rows);
    });
  }
  const scopes = queries[0]?.scopes;
  return scopes ? { ...found, scopes: new Set(scopes) } : found;
}

type Reading = { number: ParsedNumber; text: string } | undefined;

/** A scope keeps its case, unless the text's case was changed and a counter has that scope in another. */
function readerOf(formats: Format[], counters: Place[]): (text: string, beside: Beside) => Reading {
  const scopes = new Set(counters.map(({ scope }) => scope));
  const inAnyCase = new Map([...scopes].map((scope) => [scope?.toLowerCase(), scope]));
  function read(given: string, beside: Beside): Reading {
    const text = given.trim().normalize('NFC');
    const exact = readAny(formats, text, beside);
    if (exact) return { number: exact, text };
    for (const format of formats) {
      const slot = format.readInAnyCase(text, beside);
      if (!slot) continue;
      const isKept = format.hides.scope || scopes.has(slot.scope);
      const scope = isKept ? slot.scope : (inAnyCase.get(slot.scope?.toLowerCase()) ?? slot.scope);
      return { number: { period: slot.period, scope, n: slot.n }, text: format.write({ ...slot, scope }, slot.n) };
    }
    return undefined;
  }
  return (text, beside) => {
    try {
      return read(text, beside);
    } catch (error) {
      // The row's date is none.
      if (hasCode(error, 'INVALID_ARGUMENT')) return undefined;
      throw error;
    }
  };
}
