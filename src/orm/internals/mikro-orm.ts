import type { EntityMetadata } from '@mikro-orm/core';
import type { ChangeSet, Hooks, Options, Orm, Platform, Result, Row, Write } from '../mikro-orm/types.js';
import { type Flavour, flavourOf, type RunSql } from '../tables/flavour.js';
import { runOnSpare } from './knex.js';
import { wrapQueryBuilder } from './mikro-orm-builder.js';
import { ensureMark, markOf, requireParts, wrapOnce } from './patch.js';

type Native = (entity: unknown, ...args: unknown[]) => Promise<Result>;

interface Driver extends Record<'nativeInsert' | 'nativeInsertMany' | 'nativeUpdate' | 'nativeUpdateMany', Native> {
  getPlatform(): Platform;
  getSchemaName(meta: EntityMetadata, options: Options): string | undefined;
  getConnection(type: 'write'): { execute(sql: string, values: [], method: 'all', ctx: unknown): Promise<object[]> };
}

interface SchemaHelper {
  loadInformationSchema(schema: unknown, connection: unknown, tables: Table[], ...rest: unknown[]): Promise<void>;
}

type Table = { table_name: string };

interface Flush {
  em: { getDriver(): Driver; getTransactionContext(): unknown; schema?: string };
  uow: UnitOfWork;
}

interface UnitOfWork {
  getChangeSets(): ChangeSet[];
  doCommit(): Promise<void>;
}

interface Events {
  dispatchEvent(event: string, args: Flush, ...rest: unknown[]): unknown;
}

interface Persister {
  executeInserts(changeSets: ChangeSet[], options?: Options, ...rest: unknown[]): Promise<void>;
}

/** What MikroORM keeps beside each entity. */
interface Helper {
  __identifier?: { setValue(value: unknown): void } | { setValue?(value: unknown): void }[];
}

const MARK = 'idframe.mikro-orm';
/** An extension is registered before there is an entity manager. */
const driverOf = (orm: Orm): Driver =>
  (orm.em?.getDriver() ?? (orm as { driver?: unknown }).driver) as unknown as Driver;

export function platformOf(orm: Orm): Platform {
  return driverOf(orm).getPlatform();
}

export function schemaOf(orm: Orm, meta: EntityMetadata, options: Options): string | undefined {
  return driverOf(orm).getSchemaName(meta, options);
}

/** Class names may be minified, but a platform's own SQL for a 64-bit key is not. */
export function flavourOfOrm(orm: Orm): Flavour | undefined {
  const platform = platformOf(orm);
  const known = flavourOf(platform.constructor.name);
  if (known || !platform.getSchemaHelper?.()) return known;
  const declared = platform.getBigIntTypeDeclarationSQL({ autoincrement: true });
  if (declared === 'bigserial') return 'postgres';
  if (platform.quoteIdentifier('a') !== '`a`') return undefined;
  return platform.usesDefaultKeyword() ? 'mysql' : 'sqlite';
}

export function runnerOf(orm: Orm, ctx: unknown): RunSql {
  return (text) => driverOf(orm).getConnection('write').execute(text, [], 'all', ctx);
}

/** MikroORM 6 runs on Knex. */
export function spareOf(orm: Orm): RunSql | undefined {
  const connection = driverOf(orm).getConnection('write') as { getKnex?(): Parameters<typeof runOnSpare>[0] };
  const { getKnex } = connection;
  return getKnex && ((text) => runOnSpare(getKnex.call(connection), text));
}

/** An object in MikroORM 6, and a map in 7. */
export function allMetadata(orm: Orm): EntityMetadata[] {
  const all = orm.getMetadata().getAll() as unknown as Map<unknown, EntityMetadata> | Record<string, EntityMetadata>;
  return all instanceof Map ? [...all.values()] : Object.values(all);
}

/** Other change sets hold this placeholder as their foreign key. */
export function announceKey({ entity, meta }: ChangeSet, key: string, stored: unknown): void {
  const place = meta.primaryKeys.indexOf(key);
  const identifier = (entity.__helper as Helper).__identifier;
  if (Array.isArray(identifier)) identifier[place]?.setValue?.(stored);
  else if (place === 0) identifier?.setValue?.(stored);
}

/** The hooks of one ORM, made on first use. Others pass through the wrappers untouched. */
export function hookInto<T extends Hooks>(orm: Orm, make: () => T): T {
  const em = orm.em?.fork();
  const driver = em && driverOf(orm);
  const events: Events = em && Object.getPrototypeOf(em.getEventManager());
  const persister: Persister = em && Object.getPrototypeOf(em.getUnitOfWork().getChangeSetPersister?.() ?? {});
  const unitOfWork: UnitOfWork = em && Object.getPrototypeOf(em.getUnitOfWork());
  requireParts('@mikro-orm/core', {
    'runtimeType of properties':
      em && allMetadata(orm).some(({ props }) => props.some((prop) => 'runtimeType' in prop)),
    'EventManager.dispatchEvent': events?.dispatchEvent,
    'ChangeSetPersister.executeInserts': persister?.executeInserts,
    'driver.nativeUpdateMany': driver?.nativeUpdateMany,
    'driver.getSchemaName': driver?.getSchemaName,
    'UnitOfWork.doCommit': unitOfWork?.doCommit,
  });
  const hooks = ensureMark(driver, MARK, make);
  // A subscriber would be lost in a fork with a fresh event manager, and its turn would depend on when it was added.
  wrapOnce(events, 'dispatchEvent', (dispatch) => {
    return function (this: Events, event: string, args: Flush, ...rest: unknown[]): unknown {
      const found = event === 'onFlush' ? markOf<Hooks>(args.em.getDriver(), MARK) : undefined;
      const proceed = (): unknown => dispatch.call(this, event, args, ...rest);
      return found ? aroundFlush(found, args, proceed) : proceed();
    };
  });
  // Entities that `insert` or a late hook brings are in no flush.
  wrapOnce(persister, 'executeInserts', (execute) => {
    return async function (this: Persister, changeSets: ChangeSet[], options?: Options, ...rest: unknown[]) {
      await markOf<Hooks>(changeSets[0]?.meta, MARK)?.fillChangeSets(changeSets, options ?? {});
      return execute.call(this, changeSets, options, ...rest).catch((error: unknown) => failed(changeSets, error));
    };
  });
  wrapOnce(unitOfWork, 'doCommit', (commit) => {
    return function (this: UnitOfWork): Promise<void> {
      return commit.call(this).catch((error: unknown) => failed(this.getChangeSets(), error));
    };
  });
  for (const meta of allMetadata(orm))
    Object.defineProperty(meta, Symbol.for(MARK), { value: hooks, configurable: true });
  wrapDriver(orm, driver, hooks);
  wrapQueryBuilder(em, allMetadata(orm), (meta) => markOf(meta, MARK));
  return hooks;
}

function failed(changeSets: ChangeSet[], error: unknown): never {
  markOf<Hooks>(changeSets[0]?.meta, MARK)?.takeBack(changeSets);
  throw error;
}

function fillFlush(hooks: Hooks, { em, uow }: Flush, isBeforeHooks: boolean): Promise<void> {
  const options = { ctx: em.getTransactionContext(), schema: em.schema };
  return hooks.fillChangeSets(uow.getChangeSets(), options, isBeforeHooks);
}

/** A flush has followed all cascades by now, and has not yet opened its transaction. */
async function aroundFlush(hooks: Hooks, flush: Flush, proceed: () => unknown): Promise<void> {
  await fillFlush(hooks, flush, true);
  await proceed();
}

/** For `keysBeforeHooks: false`: subscribers that were added before this call find no key, and later ones do. */
export function fillAmongSubscribers(orm: Orm, hooks: Hooks): void {
  orm.em
    .getEventManager()
    .registerSubscriber({ onFlush: (flush) => fillFlush(hooks, flush as unknown as Flush, false) });
}

function wrapDriver(orm: Orm, driver: Driver, hooks: Hooks): void {
  const metaOf = (entity: unknown): EntityMetadata | undefined => orm.getMetadata().find(entity as string);
  const shaped = (data: unknown, rows: Row[]): unknown => (Array.isArray(data) ? rows : rows[0]);
  for (const name of ['nativeInsert', 'nativeInsertMany'] as const) {
    wrapOnce(driver, name, (insert) => (entity, data, options = {}, ...rest) => {
      const write: Write = (rows, changed) => insert.call(driver, entity, shaped(data, rows), changed, ...rest);
      const [meta, rows] = [metaOf(entity), [data].flat() as Row[]];
      return meta ? hooks.insert(meta, rows, options as Options, write) : write(rows, options as Options);
    });
  }
  for (const name of ['nativeUpdate', 'nativeUpdateMany'] as const) {
    wrapOnce(driver, name, (update) => (entity, where, data, options, ...rest) => {
      const meta = (options as Options | undefined)?.upsert ? metaOf(entity) : undefined;
      if (!meta) return update.call(driver, entity, where, data, options, ...rest);
      const write: Write = (rows, changed) => update.call(driver, entity, where, shaped(data, rows), changed, ...rest);
      return hooks.upsert(meta, where, [data].flat() as Row[], options as Options, write);
    });
  }
}

/** The schema generator drops each table that it sees and no entity maps, so it is not shown these. */
export function hideTables(orm: Orm, isHidden: (table: string) => boolean): void {
  const helper = platformOf(orm).getSchemaHelper?.() as SchemaHelper | undefined;
  if (!helper) return;
  requireParts('@mikro-orm/core', { 'SchemaHelper.loadInformationSchema': helper.loadInformationSchema });
  const tests = ensureMark(helper, 'idframe.hiddenTables', (): (typeof isHidden)[] => []);
  tests.push(isHidden);
  wrapOnce(helper, 'loadInformationSchema', (load) => (schema, connection, tables, ...rest) => {
    const mapped = new Set(allMetadata(orm).map(({ tableName }) => tableName));
    const shown = tables.filter(({ table_name: name }) => mapped.has(name) || !tests.some((test) => test(name)));
    return load.call(helper, schema, connection, shown, ...rest);
  });
}
