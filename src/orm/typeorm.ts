import {
  type DataSource,
  type EntityMetadata,
  EntitySchema,
  type EntityTarget,
  type InsertEvent,
  InsertQueryBuilder,
  type InsertResult,
  type ObjectLiteral,
} from 'typeorm';
import { invalid } from '../errors.js';
import { type Binding, fillSlots, isMissing, type KeySpec, type Slot, slotsIn } from './keys.js';
import { ancestry, generatedElsewhere, ModelBindings, noSuchKey } from './models.js';

export type { IdSource } from './keys.js';

type Target = EntityTarget<ObjectLiteral> | (abstract new (...args: never[]) => object);
type Builder = InsertQueryBuilder<ObjectLiteral>;
type ColumnSpec = KeySpec & { column: string };

const specs = new WeakMap<EntityMetadata, ColumnSpec>();
let wrapped = false;

/** Gives these entities, or all that extend these classes, their keys. Call it once, after `initialize()`. */
export function useIds(dataSource: DataSource, entities: Iterable<readonly [Target, Binding]>): void {
  if (!dataSource.isInitialized)
    throw invalid('Call useIds() after dataSource.initialize(), which reads the entities.');
  const named = [...entities].map(
    ([target, binding]) => [target instanceof EntitySchema ? target.options.name : target, binding] as const,
  );
  const bindings = new ModelBindings<EntityMetadata>(named, {
    nameOf: ({ name }) => name,
    lineageOf: ({ name, target }) => [name, ...ancestry(target)],
    primaryKeysOf: ({ primaryColumns }) => primaryColumns.map(({ propertyPath }) => propertyPath),
  });
  bindings.checkAllUsed(dataSource.entityMetadatas);
  for (const metadata of dataSource.entityMetadatas) {
    const found = bindings.find(metadata);
    if (found) specs.set(metadata, checked(metadata, found));
  }
  dataSource.subscribers.unshift({ beforeInsert: batchingListener() });
  if (!wrapped) wrapInsertBuilder();
  wrapped = true;
}

function checked({ name, columns }: EntityMetadata, { source, key }: KeySpec): ColumnSpec {
  const column = columns.find(({ propertyPath, embeddedMetadata }) => propertyPath === key && !embeddedMetadata);
  if (!column || column.isVirtual || column.isVirtualProperty) throw noSuchKey(name, key);
  if (column.isGenerated || column.asExpression || !column.isInsert) {
    throw generatedElsewhere(name, key, 'Declare it with a plain @PrimaryColumn().');
  }
  // TypeORM reads these columns back as strings, and compares keys by value.
  const readsAsString = column.type === String || /bigint|int8|numeric|decimal|char|text/i.test(String(column.type));
  const type = column.transformer ? undefined : readsAsString ? 'string' : 'number';
  return { source, key, type, column: column.databaseName };
}

/** `save` announces all its entities in one tick, and then waits, so they can share one `take`. */
function batchingListener(): (event: InsertEvent<ObjectLiteral>) => Promise<void> | undefined {
  let batch: { slots: Slot[]; filled: Promise<void> } | undefined;
  return ({ metadata, entity }) => {
    const spec = specs.get(metadata);
    if (!spec || !entity || !isMissing(entity[spec.key])) return undefined;
    if (!batch) {
      const slots: Slot[] = [];
      const filled = Promise.resolve().then(() => {
        batch = undefined;
        return fillSlots(slots);
      });
      batch = { slots, filled };
    }
    batch.slots.push({ row: entity, spec });
    return batch.filled;
  };
}

/** A subscriber can be switched off, and sees neither an insert's column list nor that it is an upsert. */
function wrapInsertBuilder(): void {
  const { execute } = InsertQueryBuilder.prototype;
  InsertQueryBuilder.prototype.execute = function (this: Builder): Promise<InsertResult> {
    const alias = this.expressionMap.mainAlias;
    const spec = alias?.hasMetadata ? specs.get(alias.metadata) : undefined;
    return spec ? executeWithKeys(this, spec, () => execute.call(this)) : execute.call(this);
  };
}

async function executeWithKeys(
  builder: Builder,
  spec: ColumnSpec,
  execute: () => Promise<InsertResult>,
): Promise<InsertResult> {
  const query = builder.expressionMap;
  const { key } = spec;
  const omitsKey = query.insertColumns.length > 0 && !query.insertColumns.includes(key);
  if (query.insertFromSelect) {
    if (omitsKey)
      throw invalid(`INSERT ... SELECT cannot be given keys. Select ${key} too, or read the rows and insert them.`);
    return execute();
  }
  if (omitsKey) query.insertColumns = [...query.insertColumns, key];
  const rows: ObjectLiteral[] = [query.valuesSet ?? []].flat();
  const lacked = rows.map((row) => isMissing(row[key]));
  await fillSlots(slotsIn(rows, spec));
  const keysAreKnown = query.onUpdate ? protectExistingKeys(builder, spec) : !query.onIgnore;
  const result = await execute();
  rows.forEach((row, index) => {
    if (!lacked[index]) return;
    const generated = result.generatedMaps[index];
    // No key is better than one that the row may not have.
    if (!keysAreKnown) for (const report of [row, result.identifiers[index], generated]) delete report?.[key];
    else if (generated) generated[key] = row[key];
  });
  return result;
}

/** Keeps an upsert off the key, and returns whether the database will report each row's real one. */
function protectExistingKeys({ expressionMap: query, dataSource }: Builder, { key, column }: ColumnSpec): boolean {
  const { overwrite = [], conflict, skipUpdateIfNoValuesChanged, overwriteCondition } = query.onUpdate;
  const others = overwrite.filter((name) => name !== column);
  if (others.length > 0 || ![conflict].flat().includes(column)) query.onUpdate.overwrite = others;
  const answersEveryRow = others.length > 0 && !skipUpdateIfNoValuesChanged && !overwriteCondition?.length;
  if (!answersEveryRow || !query.updateEntity || typeof query.returning === 'string') return false;
  if (!dataSource.driver.isReturningSqlSupported('insert')) return false;
  query.returning = [...new Set([...(query.returning ?? []), key])];
  return true;
}
