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

/** Gives these entities, or all that extend these classes, their keys. Call it after `initialize()`. */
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
 * Gives each entity with one integer key the sequence that is named after its table, capped to the key's type.
 * Pairs given to `useIds` come first. It may be called before `initialize()`.
 *
 * @example
 * useIdsForAll(dataSource, createAllocator({ url }), { takeOverGenerated: true });
 */
export function useIdsForAll(dataSource: DataSource, ids: Allocator, options?: UseIdsForAllOptions<Target>): void {
  const rule = new EveryTable(ids, options);
  hookInto(dataSource, () => new TypeormKeys(dataSource)).entities.addRest(rule);
}
