import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import type { Column } from '../internals/typeorm.js';
import { asRead, type Binding, type KeySpec, readingOf, type Slot, saysDefault } from '../keys.js';
import { ancestry, checkOneCounterEach, generatedElsewhere, ModelBindings, noSuchKey } from '../models.js';
import { type ColumnPlace, type Flavour, flavourOf } from '../tables/flavour.js';
import { TableReader } from '../tables/reader.js';

export interface ColumnSpec extends KeySpec {
  column: Column;
  place: ColumnPlace;
  /** A key as the driver reads it, before any transformer. */
  read(id: unknown): unknown;
  present(id: unknown): unknown;
}

/** The keys of one data source's entities. */
export class BoundEntities {
  readonly dataSource: DataSource;
  readonly flavour: Flavour | undefined;
  readonly #reader: TableReader;
  readonly #bindings = new ModelBindings<EntityMetadata>({
    nameOf: ({ name }) => name,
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
    this.#reader = new TableReader({ flavour: this.flavour, pooled: (text) => dataSource.query(text) });
  }

  add(entities: Iterable<readonly [unknown, Binding]>, nameOf: (schema: object) => string | undefined): void {
    this.#bindings.add(entities, nameOf);
    this.#bindings.checkAllUsed(this.dataSource.entityMetadatas);
    this.#readEntities();
  }

  specOf(metadata: EntityMetadata): ColumnSpec | undefined {
    if (this.#readFrom !== this.dataSource.entityMetadatas) this.#readEntities();
    return this.#specs.get(metadata);
  }

  fill(slots: readonly Slot[], runner: QueryRunner | undefined): Promise<void> {
    return this.#reader.fill(slots, runner && ((text) => runner.query(text)));
  }

  #readEntities(): void {
    const { entityMetadatas } = this.dataSource;
    const specs = new Map<EntityMetadata, ColumnSpec>();
    for (const metadata of entityMetadatas) {
      const found = metadata.tableType === 'view' ? undefined : this.#bindings.find(metadata);
      if (found) specs.set(metadata, this.#checked(metadata, found));
    }
    checkOneCounterEach(specs.values());
    // Under single-table inheritance, the sequence of one entity is that of the whole table.
    const rootOf = (metadata: EntityMetadata): EntityMetadata => metadata.parentEntityMetadata ?? metadata;
    for (const [bound, spec] of [...specs]) {
      const kin = entityMetadatas.filter((other) => rootOf(other) === rootOf(bound) && !specs.has(other));
      if (spec.column.isPrimary) for (const other of kin) specs.set(other, this.#checked(other, spec));
    }
    for (const { source, place } of specs.values()) this.#reader.bind(source, place);
    this.#specs = specs;
    this.#readFrom = entityMetadatas;
  }

  #checked(metadata: EntityMetadata, { source, key }: KeySpec): ColumnSpec {
    const { name, columns, schema, database, tableName } = metadata;
    const column = columns.find(({ propertyPath, embeddedMetadata }) => propertyPath === key && !embeddedMetadata);
    if (!column || column.isVirtual || column.isVirtualProperty) throw noSuchKey(name, key);
    const { flavour } = this;
    if (column.isGenerated || column.asExpression || !column.isInsert) {
      const first =
        flavour === 'postgres'
          ? ''
          : ' On a table that exists, FIRST remove the column\'s own counter by hand ("idframe doctor --from" prints the statement): else synchronize and migration:generate drop the column, with every key in it.';
      throw generatedElsewhere(name, key, `Declare it with a plain @PrimaryColumn().${first} See docs/migrating.md.`);
    }
    const { driver } = this.dataSource;
    const { bigNumberStrings = true } = this.dataSource.options as { bigNumberStrings?: boolean };
    const wide = flavour === 'sqlite' || !bigNumberStrings ? 'wide' : 'string';
    const reading = readingOf(column.type === String ? 'text' : driver.normalizeType(column), wide);
    const read = (id: unknown): unknown => asRead(id, reading, key);
    return {
      source,
      key,
      column,
      place: { schema: flavour === 'mysql' ? database : schema, table: tableName, column: column.databaseName },
      read,
      present: column.transformer ? (id) => driver.prepareHydratedValue(read(id), column) : read,
      isDefault: (value) => typeof value === 'function' && saysDefault(value()),
    };
  }
}
