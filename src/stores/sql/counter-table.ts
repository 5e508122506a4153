import { invalid, show } from '../../errors.js';
import type { Layout } from '../../layouts/layout.js';
import { DEFAULT_FRAME_SIZE, MAX_FRAME_SIZE } from '../../limits.js';
import type { Attempt, Page, SequenceChanges } from '../frame-store.js';
import type { Database } from './database.js';
import type { QualifiedName, Row, Update } from './dialect.js';
import { isFault } from './faults.js';
import { join, raw, type Sql, sql, type Value } from './fragment.js';
import { quoteChecked, readAsSql, splitName } from './names.js';
import { optionalNumber, wholeNumber } from './numbers.js';

const RECENT_ADDS = 64;

export interface CounterRow {
  stored: bigint;
  frameSize: number | undefined;
  max: bigint | undefined;
}

export interface NamedRow extends CounterRow {
  name: string;
}

/** The statements on a table of counters. It moves stored numbers, and does not know what they mean. */
export class CounterTable {
  readonly name: QualifiedName;
  /** As the catalog spells it. */
  readonly valueColumn: string;
  readonly #database: Database;
  readonly #own: boolean;
  readonly #key: string | undefined;
  readonly #value: string;
  readonly #size: string | undefined;
  readonly #max: string | undefined;
  readonly #numbers: string[];
  /** A sequence that reserves often has a fixed frame or has reached its largest, and repeats one statement. */
  readonly #recentAdds = new Map<string, Update & { lowest: bigint; highest: bigint }>();

  constructor(database: Database, name: QualifiedName, layout: Layout) {
    const { dialect } = database;
    const spell = (column: string): string =>
      splitName('The column name', column, 1, 1)
        .map((part) => readAsSql(dialect, part))
        .join();
    const quote = (column: string | undefined): string | undefined =>
      column === undefined ? undefined : quoteChecked(dialect, spell(column));
    this.name = name;
    this.valueColumn = spell(layout.valueColumn);
    this.#database = database;
    this.#own = layout.own;
    this.#key = quote(layout.keyColumn);
    this.#value = quoteChecked(dialect, this.valueColumn);
    this.#size = quote(layout.sizeColumn);
    this.#max = quote(layout.maxColumn);
    this.#numbers = [this.#value, this.#size, this.#max].filter((column) => column !== undefined);
  }

  /** Adds `step` if the stored value is from `lowest` to `highest`, and the row's max leaves room. */
  add(name: string, step: bigint, lowest: bigint, highest: bigint, attempt: Attempt): Promise<CounterRow | undefined> {
    const recent = this.#recentAdds.get(name);
    if (recent?.step === step && recent.lowest === lowest && recent.highest === highest)
      return this.#run(name, recent, attempt);
    const value = raw(this.#value);
    const max = this.#max && raw(this.#max);
    const withinMax = max ? sql` AND (${max} IS NULL OR ${value} <= ${max} - ${step - 1n})` : raw('');
    const guard = sql`${value} BETWEEN ${lowest} AND ${highest}${withinMax}`;
    const update = { step, lowest, highest, ...this.#updateOf(name, guard, sql`${value} = ${value} + ${step}`) };
    if (this.#recentAdds.size >= RECENT_ADDS) this.#recentAdds.clear();
    this.#recentAdds.set(name, update);
    return this.#run(name, update, attempt);
  }

  /** Writes even where the value is high enough, so that the answer is as durable as any other. */
  raise(name: string, to: bigint, onlyAt: bigint | undefined, attempt: Attempt): Promise<CounterRow | undefined> {
    const value = raw(this.#value);
    const assignment = sql`${value} = CASE WHEN ${value} < ${to} THEN ${to} ELSE ${value} END`;
    const guard = onlyAt === undefined ? raw('1 = 1') : sql`${value} = ${onlyAt}`;
    return this.#run(name, this.#updateOf(name, guard, assignment), attempt);
  }

  /** Only for idframe's own table. Leaves a row alone whose counter is past the new max. */
  alter(name: string, { max, frameSize }: SequenceChanges, attempt: Attempt): Promise<CounterRow | undefined> {
    const assignments = [
      ...(max === undefined ? [] : [sql`${raw(this.#max ?? '')} = ${max ?? raw('NULL')}`]),
      ...(frameSize === undefined ? [] : [sql`${raw(this.#size ?? '')} = ${BigInt(frameSize)}`]),
    ];
    const guard = typeof max === 'bigint' ? sql`${raw(this.#value)} - 1 <= ${max}` : raw('1 = 1');
    return this.#run(name, this.#updateOf(name, guard, join(assignments)), attempt);
  }

  async insert(name: string, row: CounterRow, attempt: Attempt): Promise<boolean> {
    const candidates: [string | undefined, Value | undefined][] = [
      [this.#key, name],
      [this.#value, row.stored],
      [this.#size, BigInt(row.frameSize ?? DEFAULT_FRAME_SIZE)],
      [this.#max, row.max],
    ];
    const cells = candidates.filter((cell): cell is [string, Value] => !cell.includes(undefined));
    const insert = {
      table: this.name.quoted,
      key: this.#keyIs(name),
      columns: cells.map(([column]) => column).join(', '),
      values: join(cells.map(([, value]) => value)),
      keyIsUnique: this.#own,
    };
    try {
      return await this.#database.writing(attempt, (session) => session.insert(insert, attempt));
    } catch (error) {
      if (isFault(error, 'duplicate')) return false;
      throw error;
    }
  }

  async createTable(attempt: Attempt): Promise<void> {
    const statement = this.#database.dialect.createTable(this.name.quoted);
    await this.#database.connector.beforeCreateTable?.();
    await this.#database.connector.makeDatabase?.(attempt);
    try {
      await this.#database.writing(attempt, (session) => session.define(statement, attempt));
    } catch (error) {
      // IF NOT EXISTS does not cover another process that creates the table at the same moment.
      if (!isFault(error, 'duplicate')) throw error;
    }
  }

  async read(name: string, attempt: Attempt): Promise<NamedRow | undefined> {
    return this.#only(name, await this.#select(sql`WHERE ${this.#keyIs(name)}`, attempt));
  }

  readMany(names: readonly string[], attempt: Attempt): Promise<NamedRow[]> {
    return this.#select(sql`WHERE ${raw(this.#key ?? '')} IN (${join(names)})`, attempt);
  }

  list({ after, limit }: Page, attempt: Attempt): Promise<NamedRow[]> {
    if (this.#key === undefined) return after === undefined ? this.#select(raw(''), attempt) : Promise.resolve([]);
    const key = raw(this.#key);
    const where = after === undefined ? sql`${key} IS NOT NULL` : sql`${key} > ${after}`;
    return this.#select(sql`WHERE ${where} ORDER BY ${key} ${raw(this.#database.dialect.limit(limit))}`, attempt);
  }

  async #select(rest: Sql, attempt: Attempt): Promise<NamedRow[]> {
    const { dialect } = this.#database;
    const columns = [...this.#numbers.map((column) => dialect.asText(column)), ...(this.#key ? [this.#key] : [])];
    const query = sql`SELECT ${raw(columns.join(', '))} FROM ${raw(this.name.quoted)} ${rest}`;
    const rows = await this.#database.reading(attempt, (select) => select(query));
    return rows.map((row) => {
      const name = row[this.#numbers.length] ?? this.name.name;
      return { ...this.#parse(name, row), name };
    });
  }

  #updateOf(name: string, guard: Sql, assignment: Sql): Update {
    return { table: this.name.quoted, key: this.#keyIs(name), returning: this.#numbers, guard, assignment };
  }

  async #run(name: string, update: Update, attempt: Attempt): Promise<CounterRow | undefined> {
    const row = this.#only(name, await this.#database.writing(attempt, (session) => session.update(update, attempt)));
    return row && this.#parse(name, row);
  }

  #keyIs(name: string): Sql {
    return this.#key === undefined ? raw('1 = 1') : sql`${raw(this.#key)} = ${name}`;
  }

  #only<T>(name: string, rows: T[]): T | undefined {
    if (rows.length <= 1) return rows[0];
    throw invalid(
      `Sequence ${show(name)} has ${rows.length} rows in ${this.name.quoted}, so its counter is unclear. Keep the highest, or name the layout's keyColumn.`,
    );
  }

  #parse(name: string, [stored, frameSize, max]: Row): CounterRow {
    const where = (): string => `The row ${show(name)} of ${this.name.quoted}`;
    const size = this.#size ? optionalNumber(frameSize, where) : undefined;
    return {
      stored: wholeNumber(stored, where),
      frameSize: size === undefined ? undefined : Math.max(1, Math.min(Number(size), MAX_FRAME_SIZE)),
      max: this.#max ? optionalNumber(max, where) : undefined,
    };
  }
}
