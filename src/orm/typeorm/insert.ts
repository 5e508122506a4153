import type { EntityMetadata, InsertResult, ObjectLiteral, QueryRunner } from 'typeorm';
import { invalid } from '../../errors.js';
import { type Builder, matchOnUniqueColumns, type Statement, tableInStatement } from '../internals/typeorm.js';
import { lacksKey, type Slot } from '../keys.js';
import { keepingKey, mayHitByKey } from '../tables/conflicting-rows.js';
import { beginDraw, type Draw, drawOn, isForeign, isTaken } from './draws.js';
import type { BoundEntities, ColumnSpec } from './entities.js';
import { keysOfUpsert } from './upsert-keys.js';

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
  /** For each row that came without a key, at its place. */
  #draws: (Draw | undefined)[] = [];
  /** Of the objects that keep a key from another table. */
  readonly #foreign: Draw[] = [];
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
    this.#rows = Array.isArray(valuesSet) ? valuesSet.slice() : valuesSet ? [valuesSet] : [];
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
      for (const draw of this.#foreign) this.#entities.adopted(this.#spec, draw);
      return result;
    } finally {
      // No key is better than one that no row has.
      if (!this.#reported) this.#draws.forEach((draw, at) => void (draw && delete this.#rows[at]?.[key]));
      this.#settle();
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
    Reflect.deleteProperty(this.#builder, 'getInsertedColumns');
  }

  /** Settles which key each row has, before the entities and their listeners hear of it. */
  async report(result: InsertResult, runner: QueryRunner, proceed: () => Promise<void>): Promise<void> {
    const mayHaveOtherKeys = this.#query.onUpdate && (this.#entities.flavour === 'mysql' || !this.#isByKey());
    if (this.#mayMeetRows && (mayHaveOtherKeys || this.#draws.some(Boolean)))
      await this.#reportUpsert(result, runner, proceed);
    else await proceed();
    this.#settle();
  }

  async #reportUpsert(result: InsertResult, runner: QueryRunner, proceed: () => Promise<void>): Promise<void> {
    const [rows, { key, hydrate, place }, { raw }] = [this.#rows, this.#spec, result];
    const returned: ObjectLiteral[] | undefined = this.#returns ? (Array.isArray(raw) ? raw : []) : undefined;
    const [{ onUpdate }, areGiven] = [this.#query, !this.#draws.some(Boolean)];
    const upsert = { spec: this.#spec, metadata: this.#metadata, onUpdate, rows, areGiven, returned };
    const keys = await keysOfUpsert(this.#entities, runner, upsert);
    // A key that the caller gave stays as it is, unless the row that was met has another.
    const ids = rows.map((row, at) => {
      const isOwn = !this.#draws[at] && (keys[at] === undefined || String(keys[at]) === String(this.#stored(at)));
      return isOwn ? row[key] : keys[at] === undefined ? undefined : hydrate(keys[at]);
    });
    // TypeORM matches returned rows to entities by their order alone, or reloads them by these keys.
    const byKey = new Map(returned?.map((row) => [String(row[place.column]), row]));
    if (returned) result.raw = keys.map((found) => byKey.get(String(found)));
    rows.forEach((row, at) => {
      row[key] = ids[at] ?? row[key];
    });
    await proceed();
    result.raw = raw;
    rows.forEach((row, at) => {
      for (const report of this.#draws[at] ? [row, result.generatedMaps[at] ?? {}] : [row]) {
        if (ids[at] === undefined) delete report[key];
        else report[key] = ids[at];
      }
      result.identifiers[at] = this.#metadata.getEntityIdMap(row) ?? {};
    });
    this.#reportLastId(
      result,
      keys.filter((found, at) => found !== undefined && this.#draws[at]),
    );
    this.#reported = true;
  }

  async #prepare(runner: QueryRunner | undefined): Promise<void> {
    const [query, spec, rows] = [this.#query, this.#spec, this.#rows];
    const { flavour } = this.#entities;
    const omitsKey = query.insertColumns.length > 0 && !query.insertColumns.includes(spec.key);
    if (query.insertFromSelect) {
      if (!omitsKey) return;
      throw invalid(
        `INSERT ... SELECT cannot be given keys. Select ${spec.key} too, or read the rows and insert them.`,
      );
    }
    if (omitsKey) query.insertColumns = [...query.insertColumns, spec.key];
    if (query.valuesSet) query.valuesSet = rows;
    const mayHitRows = this.#mayMeetRows && mayHitByKey(flavour, spec.place.column, this.#target());
    const foreign = new Map<number, Draw>();
    this.#draws = new Array(rows.length);
    // Backwards, so that an object which stands for several rows ends with the last one's key.
    for (let at = rows.length - 1; at >= 0; at--) {
      let row = rows[at] as ObjectLiteral;
      const earlier = drawOn(row, spec);
      const isNew = omitsKey || lacksKey(row, spec) || (isTaken(spec, earlier) && !this.#mayMeetRows);
      if (earlier?.isPending) row = rows[at] = copyOf(row);
      if (isNew) this.#draws[at] = beginDraw(row, spec, mayHitRows);
      else if (isForeign(spec, earlier)) foreign.set(at, earlier);
    }
    if (foreign.size > 0) await this.#replaceUsed(foreign, mayHitRows, runner);
    const slots: Slot[] = [];
    const among = mayHitRows ? rows : undefined;
    rows.forEach((row, at) => void (this.#draws[at] && slots.push({ row, spec, among })));
    await this.#entities.fill(slots, runner);
    if (query.onUpdate) this.#protectExistingKeys();
    // Their MERGE would match on the key, which is new, and then fail on a unique column.
    if (query.onIgnore && slots.length === rows.length && (flavour === 'mssql' || flavour === 'oracle'))
      matchOnUniqueColumns(this.#builder, spec.column);
  }

  /** Where a row has the key, a copy gets a new one. The caller's object goes on standing for its first row. */
  async #replaceUsed(foreign: Map<number, Draw>, mayHitRows: boolean, runner: QueryRunner | undefined): Promise<void> {
    const keys = [...foreign.keys()].map((at) => this.#stored(at));
    // An insert that may match by the key is meant to find the object's own copy.
    const isMeant = this.#mayMeetRows && (this.#isByKey() || !this.#target()?.length);
    const stored = isMeant ? undefined : await this.#entities.storedKeys(this.#spec, keys, runner);
    for (const [at, earlier] of foreign) {
      if (stored?.has(String(this.#stored(at)))) {
        const copy = copyOf(this.#rows[at] as ObjectLiteral);
        this.#rows[at] = copy;
        this.#draws[at] = beginDraw(copy, this.#spec, mayHitRows);
      } else this.#foreign.push(earlier);
    }
  }

  #target(): string[] | undefined {
    const { onIgnore, onUpdate } = this.#query;
    return !onIgnore && Array.isArray(onUpdate?.conflict) ? onUpdate.conflict : undefined;
  }

  #isByKey(): boolean {
    return this.#target()?.includes(this.#spec.place.column) ?? false;
  }

  #protectExistingKeys(): void {
    const { flavour, dataSource } = this.#entities;
    const { column, table } = this.#spec.place;
    const { onUpdate } = this.#query;
    if (!Array.isArray(onUpdate.overwrite) || !onUpdate.overwrite.includes(column)) return;
    const others = onUpdate.overwrite.filter((name) => name !== column);
    const overwrite =
      others.length > 0 || flavour === 'mssql' || flavour === 'oracle'
        ? others
        : keepingKey([column], column, tableInStatement(this.#builder, table), (name) =>
            dataSource.driver.escape(name),
          );
    this.#query.onUpdate = { ...onUpdate, overwrite };
  }

  #settle(): void {
    for (let at = 0; at < this.#draws.length; at++) {
      const draw = this.#draws[at];
      if (!draw?.isPending) continue;
      draw.id = this.#rows[at]?.[this.#spec.key];
      draw.isPending = false;
    }
  }

  /** A row's key as the column holds it. */
  #stored(at: number): unknown {
    const { key, store } = this.#spec;
    const value = this.#rows[at]?.[key];
    return store ? store(value) : value;
  }

  #reportPlain(result: InsertResult): void {
    const { key, place } = this.#spec;
    const rows = this.#rows;
    if (this.#query.insertFromSelect || rows.length === 0) return;
    this.#reported = this.#query.updateEntity;
    for (let at = 0; this.#reported && at < rows.length; at++) {
      const generated = this.#draws[at] && result.generatedMaps[at];
      if (generated) generated[key] = rows[at]?.[key];
    }
    // Asking the database for what is known already would slow a large insert down.
    if (this.#returns) {
      const raw: ObjectLiteral[] = Array.isArray(result.raw) ? result.raw : [];
      for (let at = 0; at < rows.length; at++) {
        const returned = raw[at] ?? {};
        returned[place.column] ??= this.#stored(at);
        raw[at] = returned;
      }
      result.raw = raw;
    }
    const [first, last] = [this.#draws.findIndex(Boolean), this.#stored(rows.length - 1)];
    this.#reportLastId(result, [first < 0 ? last : this.#stored(first), last]);
  }

  /** MySQL reports the first key of a statement, and SQLite the last. */
  #reportLastId(result: InsertResult, keys: unknown[]): void {
    const [first, last] = [keys[0], keys.at(-1)].map((id) => (Number.isSafeInteger(Number(id)) ? Number(id) : id));
    if (first === undefined) return;
    if (typeof result.raw === 'number' && this.#entities.flavour === 'sqlite') result.raw = last;
    else if (result.raw?.insertId === 0) result.raw.insertId = first;
  }
}
