import type { EntityMetadata } from '@mikro-orm/core';
import { invalid } from '../../errors.js';
import { presenter } from '../conversions.js';
import type { EveryTable } from '../every-table.js';
import { allMetadata, flavourOfOrm, platformOf, runnerOf, schemaOf, spareOf } from '../internals/mikro-orm.js';
import { asRead, type Binding, convert, KEY_TYPES, type KeySpec, readingOf, type Slot, saysDefault } from '../keys.js';
import {
  ancestry,
  generatedElsewhere,
  ModelBindings,
  type ModelKey,
  noSuchKey,
  type UseIdsOptions,
} from '../models.js';
import { guardSharedColumns } from '../shared-columns.js';
import type { ColumnPlace, Flavour } from '../tables/flavour.js';
import { TableReader } from '../tables/reader.js';
import type { Options, Orm } from './types.js';

export interface PropertySpec extends KeySpec, ModelKey {
  /** Its schema is `*` where each entity manager names one. */
  place: ColumnPlace;
  /** A key as the driver reads it. */
  read(id: unknown): unknown;
  /** As the property holds it, and back. */
  present(id: unknown): unknown;
  store(value: unknown): unknown;
}

const isRelation = (kind: string | undefined): boolean => kind === '1:1' || kind === 'm:1';

/** The keys of one ORM's entities. */
export class BoundEntities {
  readonly orm: Orm;
  readonly flavour: Flavour | undefined;
  readonly #reader: TableReader;
  readonly #bindings = new ModelBindings<EntityMetadata>({
    nameOf: ({ className }) => className,
    nameOfSchema: (schema) => (schema as { meta?: EntityMetadata }).meta?.className,
    declarationOf: ({ properties, root, abstract }, key) => {
      const { kind, persist, generated, columnTypes, autoincrement = false, defaultRaw } = properties[key] ?? {};
      if (
        kind !== 'scalar' ||
        persist === false ||
        generated ||
        !root.tableName ||
        (abstract && !root.discriminatorColumn)
      )
        return undefined;
      const isGenerated = autoincrement || Boolean(defaultRaw);
      return { flavour: this.flavour, table: root.tableName, type: columnTypes?.[0] ?? '', isGenerated };
    },
    lineageOf: (meta) => [meta.className, ...ancestry(meta.class), meta.extends, meta.root.className],
    primaryKeysOf: ({ primaryKeys }) => primaryKeys,
    isDerived: ({ properties }, key) => isRelation(properties[key]?.kind),
  });
  #specs = new Map<EntityMetadata, PropertySpec>();

  constructor(orm: Orm) {
    this.orm = orm;
    this.flavour = flavourOfOrm(orm);
    this.#reader = new TableReader({ flavour: this.flavour, pooled: runnerOf(orm, undefined), spare: spareOf(orm) });
  }

  add(entities: Iterable<readonly [unknown, Binding]>, options: UseIdsOptions | undefined): void {
    this.#bindings.add(entities, options);
    const models = allMetadata(this.orm).filter((meta) => !meta.embeddable && !meta.virtual);
    this.#bindings.checkAllUsed(models);
    const specs = new Map<EntityMetadata, PropertySpec>();
    for (const meta of models) {
      const found = this.#bindings.find(meta);
      if (found) specs.set(meta, this.#checked(meta, found));
    }
    // Entities with one root share its key column, and so its sequence.
    for (const [bound, spec] of [...specs]) {
      const kin = models.filter((other) => other.root === bound.root && !specs.has(other));
      if (bound.primaryKeys.includes(spec.key)) for (const other of kin) specs.set(other, this.#checked(other, spec));
    }
    guardSharedColumns(specs.values());
    this.#specs = specs;
    for (const spec of specs.values())
      if (spec.place.schema !== '*') this.#reader.bind(spec.source, spec.place, !spec.isAutomatic);
  }

  /** It takes effect with the next `add`. */
  addRest(rule: EveryTable): void {
    this.#bindings.addRest(rule);
  }

  specOf(meta: EntityMetadata): PropertySpec | undefined {
    return this.#specs.get(meta);
  }

  /** With the schema that this write goes to. */
  placed(spec: PropertySpec, meta: EntityMetadata, options: Options): PropertySpec {
    const schema = options.builderSchema ?? schemaOf(this.orm, meta, options);
    return schema === spec.place.schema ? spec : { ...spec, place: { ...spec.place, schema } };
  }

  fill(slots: readonly Slot[], { ctx }: Options): Promise<void> {
    return this.#reader.fill(slots, ctx ? runnerOf(this.orm, ctx) : undefined);
  }

  replaceUsed(slots: readonly Slot[], { ctx }: Options): Promise<void> {
    return this.#reader.replaceUsed(slots, ctx ? runnerOf(this.orm, ctx) : undefined);
  }

  #checked(
    { className, properties, root }: EntityMetadata,
    { source, key, keysBeforeHooks, isAutomatic }: ModelKey,
  ): PropertySpec {
    const property = properties[key];
    if (property && isRelation(property.kind)) {
      throw invalid(
        `${className}.${key} takes its value from a relation. Give the sequence to the entity that it points at.`,
      );
    }
    if (!property || property.persist === false || property.kind !== 'scalar') throw noSuchKey(className, key);
    if ((property.autoincrement && !isAutomatic) || property.generated) {
      throw generatedElsewhere(className, key, 'Declare it with @PrimaryKey({ autoincrement: false }).');
    }
    const { customType, runtimeType, columnTypes, fieldNames } = property;
    const platform = platformOf(this.orm);
    const reading = readingOf(columnTypes?.[0] ?? '', this.flavour === 'postgres' ? 'string' : 'wide');
    const read = (id: unknown): unknown => asRead(id, reading, key);
    const mapping = { key, type: KEY_TYPES.find((name) => name === runtimeType) };
    const store = (value: unknown): unknown =>
      customType ? customType.convertToDatabaseValue(value, platform) : value;
    const asProperty = (id: unknown): unknown => convert(id, mapping);
    const fromColumn = (value: unknown): unknown => customType?.convertToJSValue(value, platform);
    // What a conversion in SQL makes of a value cannot be tried here.
    const isConverted = customType && !property.hasConvertToDatabaseValueSQL;
    const converted = isConverted ? presenter({ read, fromColumn, toColumn: store }, asProperty) : asProperty;
    const present = (id: unknown): unknown => {
      const value = converted(id);
      // A type that maps to numbers would round in silence.
      if (typeof value === 'number' && !Number.isSafeInteger(value)) convert(id, { key, type: 'number' });
      return value;
    };
    return {
      source,
      key,
      keysBeforeHooks,
      isAutomatic,
      place: {
        schema: root.schema ?? this.orm.em.config.get('schema'),
        table: root.tableName,
        column: fieldNames[0] ?? key,
      },
      read,
      present,
      store,
      isDefault: (value) => saysDefault((value as { sql?: unknown }).sql),
    };
  }
}
