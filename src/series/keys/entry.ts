import { hash } from 'node:crypto';
import type { Dialect, Row } from '../../stores/sql/dialect.js';
import { equals, literal } from '../gapless/literals.js';
import type { KeyRecord, KeyRequest } from './records.js';

const DETAILS = ['how_many', 'in_period', 'on_day', 'in_format', 'year_starts'];
const COLUMNS = `series_scope, request_key, ${DETAILS.join(', ')}, first_n`;

/** One key's row, as pieces of SQL. */
export class Entry {
  readonly table: string;
  readonly #dialect: Dialect;
  readonly #request: [owner: string, key: string];
  readonly #id: string;
  /** In the order of `DETAILS`. */
  readonly #details: string[];

  constructor(dialect: Dialect, table: string, { owner, key, count, period, day, format, yearStarts }: KeyRequest) {
    const text = (value: string): string => literal(dialect.name, value);
    this.table = table;
    this.#dialect = dialect;
    this.#request = [owner, key];
    this.#id = `${text(owner)}, ${text(key)}`;
    this.#details = [
      String(count),
      period === undefined ? 'NULL' : text(period),
      text(day),
      text(format),
      text(yearStarts),
    ];
  }

  /** Finds the row. */
  get where(): string {
    const [owner, key] = this.#request;
    return `${equals(this.#dialect.name, 'series_scope', owner)} AND ${equals(this.#dialect.name, 'request_key', key)}`;
  }

  get isAbsent(): string {
    return `NOT EXISTS (SELECT 1 FROM ${this.table} WHERE ${this.where})`;
  }

  /** A name for a lock on it, of bounded length. */
  get lock(): string {
    return `idframe key ${hash('sha256', this.where)}`;
  }

  /** With `from`, only if that finds a row. */
  insert(first: string | number, from?: string): string {
    const values = `${this.#id}, ${this.#details.join(', ')}, ${first}`;
    return `INSERT INTO ${this.table} (${COLUMNS}) ${from ? `SELECT ${values} FROM ${from}` : `VALUES (${values})`}`;
  }

  /** For MySQL: locks the key, with a row that has no number yet. To look for a missing row would lock a gap. */
  get insertEmpty(): string {
    return `${this.insert('NULL')} ON DUPLICATE KEY UPDATE first_n = first_n`;
  }

  assign(first: string | number): string {
    return [`first_n = ${first}`, ...DETAILS.map((column, at) => `${column} = ${this.#details[at]}`)].join(', ');
  }

  /** On MySQL the format is in hex, since the caller's connection may have a smaller character set. */
  get lookUp(): string {
    const { asText, name } = this.#dialect;
    const format = name === 'mysql' ? 'HEX(in_format)' : 'in_format';
    return `SELECT ${asText('first_n')} AS a, ${asText('how_many')} AS b, in_period AS c, on_day AS d, ${format} AS e, year_starts AS f FROM ${this.table} WHERE ${this.where} AND first_n IS NOT NULL`;
  }

  read([row]: Row[]): KeyRecord | undefined {
    if (!row) return undefined;
    const [first, count, period, day, stored, yearStarts] = row as [
      string,
      string,
      string | null,
      string,
      string,
      string,
    ];
    const format = this.#dialect.name === 'mysql' ? Buffer.from(stored, 'hex').toString() : stored;
    return { first: Number(first), count: Number(count), period: period ?? undefined, day, format, yearStarts };
  }
}
