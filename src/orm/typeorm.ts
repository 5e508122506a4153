import type { DataSource, EntityTarget, ObjectLiteral } from 'typeorm';
import { invalid } from '../errors.js';
import type { Allocator } from '../public-allocator.js';
import { EveryTable, type UseIdsForAllOptions } from './every-table.js';
import { hookInto } from './internals/typeorm.js';
import type { Binding } from './keys.js';
import type { UseIdsOptions } from './models.js';
import { TypeormKeys } from './typeorm/hooks.js';

export type { UseIdsForAllOptions } from './every-table.js';
export type { IdSource } from './keys.js';
export type { UseIdsOptions } from './models.js';

type Target = EntityTarget<ObjectLiteral> | (abstract new (...args: never[]) => object);

/**
 * Fills the keys of these entities, or of all that extend these classes. Call it after `initialize()`.
 *
 * @example
 * ```js
 * import { useIds } from 'idframe/typeorm';
 *
 * useIds(dataSource, [[Order, orders]]);
 * console.log((await dataSource.manager.save(Order, { item: 'tea' })).id); // 1
 * ```
 */
export function useIds(
  dataSource: DataSource,
  entities: Iterable<readonly [Target, Binding]>,
  options?: UseIdsOptions,
): void {
  const { entities: bound } = hookInto(dataSource, () => new TypeormKeys(dataSource));
  if (!dataSource.isInitialized)
    throw invalid('Call useIds() after dataSource.initialize(), which reads the entities.');
  bound.add(entities, options);
}

/**
 * Fills the keys of all entities whose key is one integer column. Each gets the sequence that is named after its
 * table, with the key type's limit as `max`. Pairs given to `useIds` come first. It may be called before
 * `initialize()`.
 *
 * @example
 * ```js
 * import { useIdsForAll } from 'idframe/typeorm';
 *
 * useIdsForAll(dataSource, ids, { takeOverGenerated: true });
 * console.log((await dataSource.manager.save(Order, { item: 'tea' })).id); // 1
 * ```
 */
export function useIdsForAll(dataSource: DataSource, ids: Allocator, options?: UseIdsForAllOptions<Target>): void {
  const rule = new EveryTable(ids, options);
  hookInto(dataSource, () => new TypeormKeys(dataSource)).entities.addRest(rule);
}
