import type { EntityMetadata } from '@mikro-orm/core';
import { announceKey, platformOf, runnerOf } from '../internals/mikro-orm.js';
import { isMissing, lacksKey, type Slot, slotsIn } from '../keys.js';
import { realKeys } from '../tables/conflicting-rows.js';
import { BoundEntities, type PropertySpec } from './entities.js';
import type { ChangeSet, Hooks, Options, Orm, Result, Row, Write } from './types.js';

export class MikroKeys implements Hooks {
  readonly entities: BoundEntities;

  constructor(orm: Orm) {
    this.entities = new BoundEntities(orm);
  }

  async fillChangeSets(changeSets: ChangeSet[], options: Options, isBeforeHooks = false): Promise<void> {
    const slots: { spec: PropertySpec; row: Row; changeSet: ChangeSet }[] = [];
    const specs = new Set<PropertySpec>();
    for (const changeSet of changeSets) {
      const spec = changeSet.type === 'create' ? this.entities.specOf(changeSet.meta) : undefined;
      if (!spec || (isBeforeHooks && !spec.keysBeforeHooks)) continue;
      if (lacksKey(changeSet.entity, spec)) {
        slots.push({ spec, row: changeSet.entity, changeSet });
        specs.add(spec);
      } else if (isMissing(changeSet.payload[spec.key])) this.#record(changeSet, spec);
    }
    await this.entities.fill(slots, specs, { ...options, schema: slots[0]?.changeSet.schema ?? options.schema });
    for (const { spec, changeSet } of slots) this.#record(changeSet, spec);
  }

  missingKey(meta: EntityMetadata, rows: Row[]): string | undefined {
    const spec = this.entities.specOf(meta);
    return spec && rows.some((row) => lacksKey(row, spec)) ? spec.key : undefined;
  }

  async insert(meta: EntityMetadata, given: Row[], options: Options, write: Write): Promise<Result> {
    const spec = this.entities.specOf(meta);
    if (!spec || !this.missingKey(meta, given)) return write(given, options);
    const { rows, slots } = await this.#filled(given, spec, options);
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
    const spec = this.entities.specOf(meta);
    if (!spec) return write(given, options);
    const { rows, slots } = await this.#filled(given, spec, options);
    const [condition] = [where].flat();
    const isCondition = typeof condition === 'object' && condition !== null;
    const target = options.onConflictFields ?? (isCondition ? Object.keys(condition) : meta.primaryKeys);
    const named: string[] = Array.isArray(target) ? target : [];
    const merged = options.onConflictMergeFields?.filter((field) => field !== spec.key);
    const result = await write(rows, {
      ...options,
      // With nothing left to merge, MikroORM would write INSERT IGNORE, which also passes over bad data.
      onConflictMergeFields: merged?.length === 0 && options.onConflictMergeFields?.length ? named : merged,
      onConflictExcludeFields: [...(options.onConflictExcludeFields ?? []), spec.key],
    });
    // MikroORM finds a row's key by the columns that it matched on. Where that is the key, it must be told.
    if (slots.length > 0 && (named.includes(spec.key) || (Array.isArray(target) && named.length === 0))) {
      const keys = await this.#realKeys(meta, rows, spec, options);
      this.#report(result, spec, keys, keys[0]);
    }
    return result;
  }

  /** Only the key has changed, and recomputing the whole change set would add a fifth to the flush. */
  #record(changeSet: ChangeSet, spec: PropertySpec): void {
    const stored = spec.store(changeSet.entity[spec.key]);
    changeSet.payload[spec.key] = stored;
    announceKey(changeSet, spec.key, stored);
  }

  /** Rows hold the properties' values, or with `convertCustomTypes: false` the columns'. */
  async #filled(given: Row[], spec: PropertySpec, options: Options): Promise<{ rows: Row[]; slots: Slot[] }> {
    const rows = given.map((row) => ({ ...row }));
    const asColumn = (id: unknown): unknown => spec.store(spec.present(id));
    const slots = slotsIn(rows, options.convertCustomTypes === false ? { ...spec, present: asColumn } : spec);
    await this.entities.fill(slots, [spec], options);
    return { rows, slots };
  }

  #columnValue(row: Row, spec: PropertySpec, { convertCustomTypes }: Options): unknown {
    return spec.read(convertCustomTypes === false ? row[spec.key] : spec.store(row[spec.key]));
  }

  #report(result: Result, { place }: PropertySpec, keys: unknown[], insertId: unknown): void {
    result.rows = keys.map((key, at) => ({ ...result.rows?.[at], [place.column]: key }));
    result.row = result.rows[0];
    result.insertId = insertId;
  }

  /** MySQL may have met a row by a unique index that the entity does not declare. */
  async #realKeys(meta: EntityMetadata, rows: Row[], spec: PropertySpec, options: Options): Promise<unknown[]> {
    const { flavour, orm } = this.entities;
    const keys = rows.map((row) => this.#columnValue(row, spec, options));
    if (flavour !== 'mysql') return keys;
    const cell = (at: number, column: string): string | undefined => {
      const value = rows[at]?.[meta.props.find(({ fieldNames }) => fieldNames?.[0] === column)?.name ?? column];
      return isMissing(value) ? undefined : platformOf(orm).quoteValue(value);
    };
    const place = this.entities.placeOf(spec, options);
    return (await realKeys({ flavour, place, run: runnerOf(orm, options.ctx), keys, cell })).map(spec.read);
  }
}
