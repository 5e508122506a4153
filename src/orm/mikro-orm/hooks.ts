import type { EntityMetadata } from '@mikro-orm/core';
import { announceKey, platformOf, runnerOf } from '../internals/mikro-orm.js';
import { sideTable } from '../internals/side-table.js';
import { isMissing, lacksKey, type Slot, slotsIn } from '../keys.js';
import { mayHitByKey, realKeys } from '../tables/conflicting-rows.js';
import { canLookUp } from '../tables/stored-keys.js';
import { BoundEntities, type PropertySpec } from './entities.js';
import type { ChangeSet, Hooks, Options, Orm, Result, Row, Write } from './types.js';

const DRAWN: unique symbol = Symbol('drawn');

/** With the key that was drawn for it. */
type Filled = ChangeSet & { [DRAWN]?: unknown };

/** Keys of a flush that failed. The next flush gives them again, since hooks may have made other values of them. */
const takenBack = sideTable<unknown>();

export class MikroKeys implements Hooks {
  readonly entities: BoundEntities;

  constructor(orm: Orm) {
    this.entities = new BoundEntities(orm);
  }

  async fillChangeSets(changeSets: ChangeSet[], options: Options, isBeforeHooks = false): Promise<void> {
    const slots: { spec: PropertySpec; row: Row; changeSet: ChangeSet }[] = [];
    for (const changeSet of changeSets) {
      const { type, meta, schema, entity } = changeSet;
      const spec = type === 'create' ? this.entities.specOf(meta) : undefined;
      if (!spec || (isBeforeHooks && !spec.keysBeforeHooks)) continue;
      if (lacksKey(entity, spec)) {
        const last = slots.at(-1);
        const isAsLast = last?.changeSet.meta === meta && last.changeSet.schema === schema;
        const placed = isAsLast ? last.spec : this.entities.placed(spec, meta, { schema: schema ?? options.schema });
        slots.push({ spec: placed, row: entity, changeSet });
      } else if (isMissing(changeSet.payload[spec.key])) this.#record(changeSet, spec);
    }
    await this.#fillEntities(slots, options);
    for (const { spec, changeSet, row } of slots) {
      this.#record(changeSet, spec);
      (changeSet as Filled)[DRAWN] = row[spec.key];
    }
  }

  async #fillEntities(slots: Slot[], options: Options): Promise<void> {
    const again = slots.filter(({ row }) => takenBack.get(row) !== undefined);
    if (again.length === 0) return this.entities.fill(slots, options);
    const fresh = slots.filter(({ row }) => takenBack.get(row) === undefined);
    await this.entities.fill(fresh, options);
    for (const slot of again) {
      (slot.row as Row)[slot.spec.key] = takenBack.get(slot.row);
      takenBack.set(slot.row, undefined);
    }
    // The flush may have failed on that very key.
    const among = new Map(again.map(({ spec }) => [spec, []]));
    await this.entities.replaceUsed(
      again.map((slot) => ({ ...slot, among: among.get(slot.spec) })),
      options,
    );
  }

  takeBack(changeSets: Filled[]): void {
    for (const { meta, entity, persisted, [DRAWN]: id } of changeSets) {
      const key = this.entities.specOf(meta)?.key;
      if (!key || id === undefined || persisted || entity[key] !== id) continue;
      entity[key] = undefined;
      takenBack.set(entity, id);
    }
  }

  missingKey(meta: EntityMetadata, rows: Row[]): string | undefined {
    const spec = this.entities.specOf(meta);
    return spec && rows.some((row) => lacksKey(row, spec)) ? spec.key : undefined;
  }

  async insert(meta: EntityMetadata, given: Row[], options: Options, write: Write): Promise<Result> {
    const found = this.entities.specOf(meta);
    if (!found || !this.missingKey(meta, given)) return write(given, options);
    const spec = this.entities.placed(found, meta, options);
    const { rows, slots } = await this.#filled(given, spec, options, options.builderTarget);
    const result = await write(rows, options);
    if (meta.primaryKeys.length === 1 && meta.primaryKeys[0] === spec.key) {
      const keys = rows.map((row) => this.#columnValue(row, spec, options));
      // MySQL reports the first key that it made, the others the first row's.
      const reported = this.entities.flavour === 'mysql' ? rows.indexOf(slots[0]?.row as Row) : 0;
      this.#report(result, spec, keys, keys[reported]);
    }
    return result;
  }

  /** A key set in `beforeUpsert` would overwrite an existing row's, so it is added here, and kept out of the update. */
  async upsert(meta: EntityMetadata, where: unknown, given: Row[], options: Options, write: Write): Promise<Result> {
    const found = this.entities.specOf(meta);
    if (!found) return write(given, options);
    const [spec, { flavour }] = [this.entities.placed(found, meta, options), this.entities];
    const [condition] = [where].flat();
    const isCondition = typeof condition === 'object' && condition !== null;
    const target = options.onConflictFields ?? (isCondition ? Object.keys(condition) : meta.primaryKeys);
    const named: string[] = Array.isArray(target) ? target : [];
    const { rows, slots } = await this.#filled(given, spec, options, named);
    const merged = options.onConflictMergeFields?.filter((field) => field !== spec.key);
    const result = await write(rows, {
      ...options,
      // With nothing left to merge, MikroORM would write INSERT IGNORE, which also passes over bad data.
      onConflictMergeFields: merged?.length === 0 && options.onConflictMergeFields?.length ? named : merged,
      onConflictExcludeFields: [...(options.onConflictExcludeFields ?? []), spec.key],
    });
    // MikroORM finds a row's key by the columns that it matched on, and only for an entity that has none.
    const isByKey = named.includes(spec.key) || (Array.isArray(target) && named.length === 0);
    const isUnsure =
      flavour === 'mysql' ? isByKey || slots.length < rows.length : flavour === 'mssql' && rows.length > 1;
    if (!isUnsure && !(isByKey && slots.length > 0)) return result;
    const sent = rows.map((row) => this.#columnValue(row, spec, options));
    const keys = isUnsure ? await this.#realKeys(meta, rows, sent, spec, named, options) : sent;
    // The data is MikroORM's own copy, from which it makes or reloads the entities.
    given.forEach((row, at) => {
      if (lacksKey(row, spec)) return;
      keys[at] ??= sent[at];
      if (String(keys[at]) !== String(sent[at])) row[spec.key] = this.#rowValue(keys[at], spec, options);
    });
    if (flavour === 'mssql') {
      // MERGE returns its rows in an order of its own.
      const byKey = new Map(result.rows?.map((row) => [String(row[spec.place.column]), row]));
      result.rows = keys.map((key) => byKey.get(String(key)) ?? {});
    }
    this.#report(result, spec, keys, keys[0]);
    return result;
  }

  /** Only the key has changed, and recomputing the whole change set would add a fifth to the flush. */
  #record(changeSet: ChangeSet, spec: PropertySpec): void {
    const stored = spec.store(changeSet.entity[spec.key]);
    changeSet.payload[spec.key] = stored;
    announceKey(changeSet, spec.key, stored);
  }

  /** `target` is set for an insert that updates or skips on a conflict. */
  async #filled(
    given: Row[],
    spec: PropertySpec,
    options: Options,
    target?: unknown[],
  ): Promise<{ rows: Row[]; slots: Slot[] }> {
    const rows = given.map((row) => ({ ...row }));
    const present = (id: unknown): unknown => this.#rowValue(id, spec, options);
    const store = options.convertCustomTypes === false ? undefined : spec.store;
    // A target that is raw SQL may be anything.
    const fields = target?.every((field) => typeof field === 'string')
      ? target.map((field) => (field === spec.place.column ? spec.key : field))
      : undefined;
    const slots = slotsIn(
      rows,
      { ...spec, present, store },
      target && mayHitByKey(this.entities.flavour, spec.key, fields),
    );
    await this.entities.fill(slots, options);
    return { rows, slots };
  }

  /** Rows hold the properties' values, or with `convertCustomTypes: false` the columns'. */
  #rowValue(id: unknown, { present, store }: PropertySpec, { convertCustomTypes }: Options): unknown {
    return convertCustomTypes === false ? store(present(id)) : present(id);
  }

  #columnValue(row: Row, spec: PropertySpec, { convertCustomTypes }: Options): unknown {
    return spec.read(convertCustomTypes === false ? row[spec.key] : spec.store(row[spec.key]));
  }

  #report(result: Result, { place }: PropertySpec, keys: unknown[], insertId: unknown): void {
    result.rows = keys.map((key, at) => ({ ...result.rows?.[at], [place.column]: key }));
    result.row = result.rows[0];
    result.insertId = insertId;
  }

  /** MySQL may have met a row by any unique index, even one that the entity does not declare. */
  async #realKeys(
    meta: EntityMetadata,
    rows: Row[],
    keys: unknown[],
    spec: PropertySpec,
    fields: string[],
    options: Options,
  ): Promise<unknown[]> {
    const { flavour, orm } = this.entities;
    if (!flavour || !keys.every(canLookUp)) return keys;
    const platform = platformOf(orm);
    const cell = (at: number, column: string): string | undefined => {
      const property = meta.props.find(({ fieldNames }) => fieldNames?.[0] === column);
      const value = rows[at]?.[property?.name ?? column];
      const type = options.convertCustomTypes === false ? undefined : property?.customType;
      return isMissing(value)
        ? undefined
        : platform.quoteValue(type ? type.convertToDatabaseValue(value, platform) : value);
    };
    const target = fields.flatMap((field) => meta.properties[field]?.fieldNames ?? field);
    const [run, inTransaction] = [runnerOf(orm, options.ctx), options.ctx ? spec.source : undefined];
    return (await realKeys({ flavour, place: spec.place, run, keys, cell, target, inTransaction })).map(spec.read);
  }
}
