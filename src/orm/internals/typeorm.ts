import {
  type DataSource,
  DeleteQueryBuilder,
  type EntityMetadata,
  InsertQueryBuilder,
  type InsertResult,
  type ObjectLiteral,
  type QueryRunner,
  SelectQueryBuilder,
  UpdateQueryBuilder,
} from 'typeorm';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor.js';
import { ReturningResultsEntityUpdator } from 'typeorm/query-builder/ReturningResultsEntityUpdator.js';
import { SoftDeleteQueryBuilder } from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';
import { Broadcaster } from 'typeorm/subscriber/Broadcaster.js';
import { ensureMark, markOf, requireParts, wrapOnce } from './patch.js';

export type Column = EntityMetadata['columns'][number];
export type Statement = InsertQueryBuilder<ObjectLiteral>['expressionMap'];

/** TypeORM 0.3 calls it `connection`. */
interface Connected {
  dataSource?: DataSource;
  connection?: DataSource;
}

/** An insert's builder, with the parts that TypeORM keeps protected. */
export interface Builder extends Connected {
  expressionMap: Statement;
  queryRunner?: QueryRunner;
  createInsertExpression(): string;
  getInsertedColumns(): Column[];
  clone(): Builder;
}

/** One entity that `save` is about to insert. */
export interface Subject {
  metadata: EntityMetadata;
  entity?: ObjectLiteral;
  changeMaps: { column?: Column; relation?: Column['relationMetadata']; value: unknown }[];
}

export interface Save {
  queryRunner: QueryRunner;
  insertSubjects: Subject[];
}

type Step<T> = () => Promise<T>;

/** What the plugin does at each point where it steps in. `proceed` is TypeORM's own work. */
export interface Hooks {
  save(save: Save, proceed: Step<void>): Promise<void>;
  /** Within `save`, after the listeners. */
  saveInserts(save: Save, proceed: Step<void>): Promise<void>;
  afterListeners(metadata: EntityMetadata, entity: ObjectLiteral, runner: QueryRunner): Promise<void>;
  insert(builder: Builder, proceed: Step<InsertResult>): Promise<InsertResult>;
  /** Between an insert and its listeners, where TypeORM writes the results into the entities. */
  report(statement: Statement, result: InsertResult, runner: QueryRunner, proceed: Step<void>): Promise<void>;
  /** Any query whose WITH clause holds these inserts. */
  withInserts<T>(inserts: Builder[], runner: QueryRunner | undefined, proceed: Step<T>): Promise<T>;
}

const MARK = 'idframe.typeorm';
/** A schema builder's getter for the entities that it works on. */
const SYNCED = 'entityToSyncMetadatas';

function hooksOf(owner: object): Hooks | undefined {
  return markOf((owner as Connected).dataSource ?? (owner as Connected).connection, MARK);
}

type Methods = Record<string, (this: never, ...args: never[]) => unknown>;

const prototypeOf = (type: { prototype: object }): Methods => type.prototype as Methods;

/** The hooks of a data source, made on first use. Other data sources pass through the wrappers untouched. */
export function hookInto<T extends Hooks>(dataSource: DataSource, make: () => T): T {
  const [executor, insert] = [prototypeOf(SubjectExecutor), prototypeOf(InsertQueryBuilder)];
  requireParts('typeorm', {
    DataSource: typeof dataSource?.initialize === 'function',
    'SubjectExecutor.executeInsertOperations': executor.execute && executor.executeInsertOperations,
    'InsertQueryBuilder.createInsertExpression': insert.getInsertedColumns && insert.createInsertExpression,
    'SelectQueryBuilder.loadRawResults': prototypeOf(SelectQueryBuilder).loadRawResults,
    'ReturningResultsEntityUpdator.insert': prototypeOf(ReturningResultsEntityUpdator).insert,
    'Broadcaster.broadcastBeforeInsertEvent': prototypeOf(Broadcaster).broadcastBeforeInsertEvent,
  });
  around(executor, 'execute', (save: Save, proceed: Step<void>) => hooksOf(save.queryRunner)?.save(save, proceed));
  around(executor, 'executeInsertOperations', (save: Save, proceed: Step<void>) =>
    hooksOf(save.queryRunner)?.saveInserts(save, proceed),
  );
  around(insert, 'execute', (builder: Builder, proceed: Step<unknown>) => {
    const hooks = hooksOf(builder);
    const run = hooks && (() => hooks.insert(builder, proceed as Step<InsertResult>));
    return run && (aroundWith(builder, run) ?? run());
  });
  for (const type of [UpdateQueryBuilder, DeleteQueryBuilder, SoftDeleteQueryBuilder]) {
    around(prototypeOf(type), 'execute', aroundWith);
  }
  around(prototypeOf(SelectQueryBuilder), 'loadRawResults', aroundWith);
  around(
    prototypeOf(ReturningResultsEntityUpdator),
    'insert',
    ({ queryRunner, expressionMap }: Required<Builder>, proceed: Step<void>, [result]: unknown[]) =>
      hooksOf(queryRunner)?.report(expressionMap, result as InsertResult, queryRunner, proceed),
  );
  watchListeners();
  return ensureMark(dataSource, MARK, make);
}

/** Where `step` gives undefined, the method runs as it always did. */
function around<Self, T>(
  owner: Methods,
  name: string,
  step: (self: Self, proceed: Step<T>, args: unknown[]) => Promise<T> | undefined,
): void {
  wrapOnce(
    owner,
    name,
    (original) =>
      function (this: never, ...args: never[]): unknown {
        const proceed = (): Promise<T> => original.apply(this, args) as Promise<T>;
        return step(this, proceed, args) ?? proceed();
      },
  );
}

function aroundWith(builder: Builder, proceed: Step<unknown>): Promise<unknown> | undefined {
  const inserts = (builder.expressionMap.commonTableExpressions ?? [])
    .map(({ queryBuilder }): unknown => queryBuilder)
    .filter((inner) => inner instanceof InsertQueryBuilder) as unknown as Builder[];
  return inserts.length > 0 ? hooksOf(builder)?.withInserts(inserts, builder.queryRunner, proceed) : undefined;
}

/** On PostgreSQL, later versions give the table an alias. */
export function tableInStatement(builder: Builder, table: string): string {
  const sample = builder.clone();
  Object.assign(sample.expressionMap, { valuesSet: [{}], onUpdate: undefined });
  const alias = builder.expressionMap.mainAlias?.name ?? table;
  return sample.createInsertExpression().includes(` AS "${alias}"`) ? alias : table;
}

/** `orIgnore` writes a MERGE on the unique columns where it finds no primary key among those that it inserts. */
export function matchOnUniqueColumns(builder: Builder, key: Column): void {
  const columns = builder.getInsertedColumns();
  const disguised: Column = Object.create(key, { isPrimary: { value: false } });
  builder.getInsertedColumns = () => columns.map((column) => (column === key ? disguised : column));
}

const declared = new WeakMap<Column, Column>();

/** A copy of a generated column that stays generated. */
function asDeclared(column: Column): Column {
  const { isGenerated, generationStrategy } = column;
  if (isGenerated) declared.set(column, Object.assign(Object.create(column), { isGenerated, generationStrategy }));
  return declared.get(column) ?? column;
}

/** The schema tools would drop a column that has been taken over, or its counter. So they work on copies. */
export function showDeclaredToSchemaTools({ driver }: DataSource): void {
  requireParts('typeorm', { 'SchemaBuilder.entityToSyncMetadatas': SYNCED in driver.createSchemaBuilder() });
  const copyOf = (metadata: EntityMetadata): EntityMetadata =>
    Object.assign(Object.create(metadata), {
      columns: metadata.columns.map(asDeclared),
      primaryColumns: metadata.primaryColumns.map(asDeclared),
    });
  wrapOnce(driver, 'createSchemaBuilder', (create) => () => {
    const builder = create.call(driver);
    const get = (): EntityMetadata[] => Reflect.get(Object.getPrototypeOf(builder), SYNCED, builder).map(copyOf);
    return Object.defineProperty(builder, SYNCED, { get });
  });
}

/** Makes a generated column a plain one. */
export function takeOver({ entityMetadatas }: DataSource, column: Column): void {
  asDeclared(column);
  Object.assign(column, { isGenerated: false, generationStrategy: undefined });
  for (const metadata of entityMetadatas)
    metadata.generatedColumns = metadata.generatedColumns.filter((each) => each !== column);
}

interface Broadcast {
  count: number;
  promises: Promise<unknown>[];
}

function watchListeners(): void {
  wrapOnce(
    prototypeOf(Broadcaster),
    'broadcastBeforeInsertEvent',
    (original) =>
      function (
        this: { queryRunner: QueryRunner },
        result: Broadcast,
        metadata: EntityMetadata,
        entity?: object,
      ): void {
        const [count, pending] = [result.count, result.promises.length];
        Reflect.apply(original, this, [result, metadata, entity]);
        const hooks = entity && result.count > count ? hooksOf(this.queryRunner) : undefined;
        if (!hooks || !entity) return;
        const listened = Promise.allSettled(result.promises.slice(pending));
        result.promises.push(listened.then(() => hooks.afterListeners(metadata, entity, this.queryRunner)));
      },
  );
}
