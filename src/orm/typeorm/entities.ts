import type { DataSource, EntityMetadata, EntitySchema, QueryRunner } from 'typeorm';
import { presenter } from '../conversions.js';
import type { DeclaredKey, EveryTable } from '../every-table.js';
import { type Column, showDeclaredToSchemaTools, takeOver } from '../internals/typeorm.js';
import { asRead, type Binding, isMissing, type KeySpec, readingOf, type Slot, saysDefault } from '../keys.js';
import {
  ancestry,
  generatedElsewhere,
  ModelBindings,
  type ModelKey,
  noSuchKey,
  type UseIdsOptions,
} from '../models.js';
import { guardSharedColumns } from '../shared-columns.js';
import { type ColumnPlace, type Flavour, flavourOf, type Held, placeAt, type RunSql } from '../tables/flavour.js';
import { TableReader } from '../tables/reader.js';
import type { StoredKeys } from '../tables/stored-keys.js';
import type { Draw } from './draws.js';

export interface ColumnSpec extends KeySpec, ModelKey {
  column: Column;
  place: ColumnPlace;
  /** The property's value for a key that a row has. */
  hydrate(id: unknown): unknown;
}

function columnOf({ columns }: EntityMetadata, key: string): Column | undefined {
  const column = columns.find(({ propertyPath, embeddedMetadata }) => propertyPath === key && !embeddedMetadata);
  return column?.isVirtual || column?.isVirtualProperty ? undefined : column;
}

/** TypeORM's own statements split the path in this way. */
function placeOf({ tablePath }: EntityMetadata, { databaseName }: Column): ColumnPlace {
  return placeAt([...tablePath.split('.'), databaseName]);
}

/** The keys of one data source's entities. */
export class BoundEntities {
  readonly dataSource: DataSource;
  readonly flavour: Flavour | undefined;
  readonly #reader: TableReader;
  readonly #bindings = new ModelBindings<EntityMetadata>({
    nameOf: ({ name }) => name,
    nameOfSchema: (schema) => (schema as EntitySchema).options?.name,
    declarationOf: (metadata, key) => this.#declarationOf(metadata, key),
    lineageOf: ({ name, target, parentEntityMetadata: parent }) => [name, ...ancestry(target), parent?.name],
    primaryKeysOf: ({ primaryColumns }) => primaryColumns.map(({ propertyPath }) => propertyPath),
    isDerived: ({ columns }, key) => columns.some((column) => column.propertyPath === key && column.referencedColumn),
  });
  #specs = new Map<EntityMetadata, ColumnSpec>();
  /** `initialize()` reads the entities anew each time. */
  #readFrom: EntityMetadata[] | undefined;

  constructor(dataSource: DataSource) {
    this.dataSource = dataSource;
    this.flavour = flavourOf(dataSource.options.type);
    this.#reader = new TableReader({ flavour: this.flavour, pooled: this.runnerOn(undefined) });
  }

  add(entities: Iterable<readonly [unknown, Binding]>, options: UseIdsOptions | undefined): void {
    this.#bindings.add(entities, options);
    this.#bindings.checkAllUsed(this.dataSource.entityMetadatas);
    this.#readEntities();
  }

  addRest(rule: EveryTable): void {
    showDeclaredToSchemaTools(this.dataSource);
    this.#bindings.addRest(rule);
    this.#readFrom = undefined;
    if (this.dataSource.isInitialized) this.#readEntities();
  }

  specOf(metadata: EntityMetadata): ColumnSpec | undefined {
    if (this.#readFrom !== this.dataSource.entityMetadatas) this.#readEntities();
    return this.#specs.get(metadata);
  }

  fill(slots: readonly Slot[], runner: QueryRunner | undefined): Promise<void> {
    return this.#reader.fill(slots, runner && this.runnerOn(runner));
  }

  storedKeys({ source, place }: ColumnSpec, keys: unknown[], runner: QueryRunner | undefined): Promise<StoredKeys> {
    return this.#reader.storedKeys(source, place, keys, runner && this.runnerOn(runner));
  }

  /** The table has got a row with the key of another table's. */
  adopted({ source, place, store }: ColumnSpec, draw: Draw): void {
    draw.alsoIn = [...(draw.alsoIn ?? []), place.table];
    this.#reader.noteKey(source, place, store ? store(draw.id) : draw.id);
  }

  runnerOn(runner: QueryRunner | undefined): Held {
    const run: RunSql = (text) => (runner ?? this.dataSource).query(text);
    return Object.assign(run, { commitsEach: !runner?.isTransactionActive });
  }

  #declarationOf(metadata: EntityMetadata, key: string): DeclaredKey | undefined {
    const column = columnOf(metadata, key);
    if (!column || column.asExpression || !column.isInsert || metadata.tableType === 'view') return undefined;
    const { precision, unsigned, isGenerated, generationStrategy } = column;
    if (generationStrategy === 'uuid') return undefined;
    const type = `${this.dataSource.driver.normalizeType(column)}${precision ? `(${precision})` : ''}${unsigned ? ' unsigned' : ''}`;
    return { flavour: this.flavour, table: placeOf(metadata, column).table, type, isGenerated };
  }

  #readEntities(): void {
    const { entityMetadatas } = this.dataSource;
    if (!this.#readFrom) this.#bindings.checkAllUsed(entityMetadatas);
    const specs = new Map<EntityMetadata, ColumnSpec>();
    for (const metadata of entityMetadatas) {
      const found = metadata.tableType === 'view' ? undefined : this.#bindings.find(metadata);
      if (found) specs.set(metadata, this.#checked(metadata, found));
    }
    // Under single-table inheritance, the sequence of one entity is that of the whole table.
    const rootOf = (metadata: EntityMetadata): EntityMetadata => metadata.parentEntityMetadata ?? metadata;
    for (const [bound, spec] of [...specs]) {
      const kin = entityMetadatas.filter((other) => rootOf(other) === rootOf(bound) && !specs.has(other));
      if (spec.column.isPrimary) for (const other of kin) specs.set(other, this.#checked(other, spec));
    }
    guardSharedColumns(specs.values());
    for (const { source, place, isAutomatic } of specs.values()) this.#reader.bind(source, place, !isAutomatic);
    this.#specs = specs;
    this.#readFrom = entityMetadatas;
  }

  #checked(metadata: EntityMetadata, { source, key, keysBeforeHooks, isAutomatic }: ModelKey): ColumnSpec {
    const { name } = metadata;
    const column = columnOf(metadata, key);
    if (!column) throw noSuchKey(name, key);
    const { flavour } = this;
    if (isAutomatic && column.isGenerated) takeOver(this.dataSource, column);
    if (column.isGenerated || column.asExpression || !column.isInsert) {
      const first =
        flavour === 'postgres'
          ? ''
          : ' On a table that exists, FIRST remove the column\'s own counter by hand ("idframe doctor --from" prints the statement): else synchronize and migration:generate drop the column, with every key in it.';
      throw generatedElsewhere(
        name,
        key,
        `Declare it with a plain @PrimaryColumn().${first} See docs/guides/move-a-live-table.md.`,
      );
    }
    const { driver } = this.dataSource;
    const { bigNumberStrings = true } = this.dataSource.options as { bigNumberStrings?: boolean };
    const wide = flavour === 'sqlite' || !bigNumberStrings ? 'wide' : 'string';
    const reading = readingOf(column.type === String ? 'text' : driver.normalizeType(column), wide);
    const read = (id: unknown): unknown => asRead(id, reading, key);
    const conversion = {
      read,
      fromColumn: (value: unknown) => driver.prepareHydratedValue(value, column),
      toColumn: (value: unknown) => driver.preparePersistentValue(value, column),
    };
    const { relationMetadata: relation, transformer } = column;
    return {
      source,
      key,
      keysBeforeHooks,
      isAutomatic,
      column,
      place: placeOf(metadata, column),
      store: transformer ? (value) => read(conversion.toColumn(value)) : undefined,
      hydrate: transformer ? (id) => conversion.fromColumn(read(id)) : read,
      present: transformer ? presenter(conversion) : read,
      isGiven: relation && ((row) => !isMissing(relation.getEntityValue(row))),
      isDefault: (value) => typeof value === 'function' && saysDefault(value()),
    };
  }
}
