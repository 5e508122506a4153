import type { EntityMetadata, InsertResult, ObjectLiteral, QueryRunner } from 'typeorm';
import { invalid } from '../../errors.js';
import type { Builder, Statement } from '../internals/typeorm.js';
import { isMissing, lacksKey, type Slot } from '../keys.js';
import { keepingKey, realKeys } from '../tables/conflicting-rows.js';
import type { BoundEntities, ColumnSpec } from './entities.js';

function copyOf(row: ObjectLiteral): ObjectLiteral {
  return Object.assign(Object.create(Object.getPrototypeOf(row)), row);
}

/** One run of an insert builder: gives its rows keys, and reports them as TypeORM reports generated ones. */
export class KeyedInsert {
  readonly #entities: BoundEntities;
  readonly #builder: Builder;
  readonly #query: Statement;
  readonly #metadata: EntityMetadata;
  readonly #spec: ColumnSpec;
  readonly #before: Partial<Statement>;
  readonly #mayMeetRows: boolean;
  /** Whether TypeORM would have had a generated key returned. */
  readonly #returns: boolean;
  #rows: ObjectLiteral[];
  /** The places of the rows that came without a key. */
  readonly #lacked: number[] = [];
  #reported = false;

  constructor(entities: BoundEntities, builder: Builder, metadata: EntityMetadata, spec: ColumnSpec) {
    const query = builder.expressionMap;
    const { insertColumns, returning, onUpdate, valuesSet } = query;
    this.#entities = entities;
    this.#builder = builder;
    this.#query = query;
    this.#metadata = metadata;
    this.#spec = spec;
    this.#before = { insertColumns, returning, onUpdate, valuesSet };
    this.#rows = [valuesSet ?? []].flat();
    this.#mayMeetRows = Boolean(onUpdate || query.onIgnore || (query as { onConflict?: string }).onConflict);
    this.#returns =
      query.updateEntity &&
      (typeof returning !== 'string' || returning === '') &&
      entities.flavour !== 'oracle' &&
      entities.dataSource.driver.isReturningSqlSupported('insert');
  }

  async execute(proceed: () => Promise<InsertResult>): Promise<InsertResult> {
    const { key } = this.#spec;
    try {
      await this.#prepare(this.#builder.queryRunner);
      if (this.#mayMeetRows && this.#returns)
        this.#query.returning = [...new Set([...(this.#query.returning || []), key])];
      const result = await proceed();
      if (!this.#mayMeetRows) this.#reportPlain(result);
      return result;
    } finally {
      // No key is better than one that no row has.
      if (!this.#reported) for (const at of this.#lacked) delete this.#rows[at]?.[key];
      this.restore();
    }
  }

  /** For an insert in a WITH clause, which writes nothing back. */
  prepareCopies(runner: QueryRunner | undefined): Promise<void> {
    this.#rows = this.#rows.map(copyOf);
    return this.#prepare(runner);
  }

  restore(): void {
    Object.assign(this.#query, this.#before);
    Reflect.deleteProperty(this.#builder, 'createInsertExpression');
  }

  /** Settles which key each row of an upsert has, before the entities and their listeners hear of it. */
  async report(result: InsertResult, runner: QueryRunner, proceed: () => Promise<void>): Promise<void> {
    if (!this.#mayMeetRows || this.#lacked.length === 0) return proceed();
    const { key, hydrate } = this.#spec;
    const sent = this.#lacked.map((at) => this.#stored(at));
    const keys = this.#returns ? this.#returnedKeys(result, sent) : await this.#lookUpKeys(runner, sent);
    const assign = (row: ObjectLiteral | undefined, order: number): void => {
      if (row && keys[order] !== undefined) row[key] = hydrate(keys[order]);
    };
    // TypeORM reloads by these keys, and then matches rows to entities by their order alone.
    for (const [order, at] of this.#lacked.entries()) assign(this.#rows[at], order);
    await proceed();
    for (const [order, at] of this.#lacked.entries()) {
      const row = this.#rows[at] as ObjectLiteral;
      for (const report of [row, result.generatedMaps[at]]) {
        delete report?.[key];
        assign(report, order);
      }
      result.identifiers[at] = this.#metadata.getEntityIdMap(row) ?? {};
    }
    this.#reportLastId(
      result,
      keys.filter((found) => found !== undefined),
    );
    this.#reported = true;
  }

  async #prepare(runner: QueryRunner | undefined): Promise<void> {
    const [query, spec] = [this.#query, this.#spec];
    const omitsKey = query.insertColumns.length > 0 && !query.insertColumns.includes(spec.key);
    if (query.insertFromSelect) {
      if (!omitsKey) return;
      throw invalid(
        `INSERT ... SELECT cannot be given keys. Select ${spec.key} too, or read the rows and insert them.`,
      );
    }
    if (omitsKey) query.insertColumns = [...query.insertColumns, spec.key];
    // One object may stand for several rows.
    if (new Set(this.#rows).size < this.#rows.length) {
      const lastPlaces = new Map(this.#rows.map((row, at) => [row, at]));
      this.#rows = this.#rows.map((row, at) => (lastPlaces.get(row) === at ? row : copyOf(row)));
    }
    if (query.valuesSet) query.valuesSet = this.#rows;
    const slots: Slot[] = [];
    this.#rows.forEach((row, at) => {
      if (!omitsKey && !lacksKey(row, spec)) return;
      this.#lacked.push(at);
      slots.push({ row, spec });
    });
    await this.#entities.fill(slots, runner);
    if (query.onUpdate) this.#protectExistingKeys();
  }

  #protectExistingKeys(): void {
    const [query, builder] = [this.#query, this.#builder];
    const { column, table } = this.#spec.place;
    const { overwrite } = query.onUpdate;
    if (!Array.isArray(overwrite) || !overwrite.includes(column)) return;
    const others = overwrite.filter((name) => name !== column);
    const { flavour, dataSource } = this.#entities;
    if (others.length > 0 || flavour === 'mssql' || flavour === 'oracle') {
      query.onUpdate = { ...query.onUpdate, overwrite: others };
      return;
    }
    const write = builder.createInsertExpression.bind(builder);
    builder.createInsertExpression = () => {
      const [sql, alias] = [write(), query.mainAlias?.name ?? table];
      const name = sql.includes(` AS "${alias}"`) ? alias : table;
      return keepingKey(sql, dataSource.driver.escape(column), dataSource.driver.escape(name));
    };
  }

  /** A row's key as the column holds it. */
  #stored(at: number): unknown {
    const { key, column, read } = this.#spec;
    const value = this.#rows[at]?.[key];
    return column.transformer ? read(this.#entities.dataSource.driver.preparePersistentValue(value, column)) : value;
  }

  #reportPlain(result: InsertResult): void {
    const { key, place } = this.#spec;
    if (this.#query.insertFromSelect || this.#rows.length === 0) return;
    this.#reported = this.#query.updateEntity;
    for (const at of this.#reported ? this.#lacked : []) {
      const generated = result.generatedMaps[at];
      if (generated) generated[key] = this.#rows[at]?.[key];
    }
    // Asking the database for what is known already would slow a large insert down.
    if (this.#returns) {
      const raw: ObjectLiteral[] = Array.isArray(result.raw) ? result.raw : [];
      for (let at = 0; at < this.#rows.length; at++) {
        const returned = raw[at] ?? {};
        returned[place.column] ??= this.#stored(at);
        raw[at] = returned;
      }
      result.raw = raw;
    }
    const last = this.#stored(this.#rows.length - 1);
    this.#reportLastId(result, [this.#lacked[0] === undefined ? last : this.#stored(this.#lacked[0]), last]);
  }

  /** MySQL reports the first key of a statement, and SQLite the last. */
  #reportLastId(result: InsertResult, keys: unknown[]): void {
    const [first, last] = [keys[0], keys.at(-1)].map((id) => (Number.isSafeInteger(Number(id)) ? Number(id) : id));
    if (first === undefined) return;
    if (typeof result.raw === 'number') result.raw = last;
    else if (result.raw?.insertId === 0) result.raw.insertId = first;
  }

  #returnedKeys({ raw }: InsertResult, sent: unknown[]): unknown[] {
    const returned = (Array.isArray(raw) ? raw : []).map((row: ObjectLiteral) => row[this.#spec.place.column]);
    if (returned.length === this.#rows.length) return this.#lacked.map((at) => returned[at]);
    const stored = new Set(returned.map(String));
    return sent.map((id) => (stored.has(String(id)) ? id : undefined));
  }

  async #lookUpKeys(runner: QueryRunner, keys: unknown[]): Promise<unknown[]> {
    const { flavour, dataSource } = this.#entities;
    if (!flavour) return [];
    const { driver } = dataSource;
    const values: ObjectLiteral = {};
    let count = 0;
    const cell = (order: number, name: string): string | undefined => {
      const column = this.#metadata.findColumnWithDatabaseName(name);
      const value = column?.getEntityValue(this.#rows[this.#lacked[order] as number] as ObjectLiteral);
      if (!column || isMissing(value) || typeof value === 'function') return undefined;
      values[`idframe${++count}`] = driver.preparePersistentValue(value, column);
      return `:idframe${count}`;
    };
    const run = (text: string): Promise<object[]> =>
      runner.query(...(Reflect.apply(driver.escapeQueryWithParameters, driver, [text, values, {}]) as [string, []]));
    const { onUpdate } = this.#query;
    const target = Array.isArray(onUpdate?.conflict) ? onUpdate.conflict : undefined;
    return realKeys({ flavour, place: this.#spec.place, run, keys, cell: onUpdate && cell, target });
  }
}
