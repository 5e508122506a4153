import type { Allocator } from '../public-allocator.js';
import { EveryTable, type UseIdsForAllOptions } from './every-table.js';
import { fillAmongSubscribers, hideTables, hookInto } from './internals/mikro-orm.js';
import type { Binding } from './keys.js';
import { MikroKeys } from './mikro-orm/hooks.js';
import type { Orm } from './mikro-orm/types.js';
import type { UseIdsOptions } from './models.js';
import { OWN_TABLE_PREFIX } from './own-tables.js';

export type { UseIdsForAllOptions } from './every-table.js';
export type { IdSource } from './keys.js';
export type { UseIdsOptions } from './models.js';

/** An entity's name, its `EntitySchema`, or its class or a base class. */
type Target = string | { readonly meta: { className: string } } | (abstract new (...args: never[]) => object);

/** Gives these entities, or all that extend these classes, their keys. Call it after `MikroORM.init()`. */
export function useIds(orm: Orm, entities: Iterable<readonly [Target, Binding]>, options?: UseIdsOptions): void {
  const hooks = hookInto(orm, () => new MikroKeys(orm));
  hooks.entities.add(entities, options);
  if (options?.keysBeforeHooks === false) fillAmongSubscribers(orm, hooks);
  keepTables().register(orm);
}

/**
 * Gives each entity with one integer key the sequence that is named after its table, capped to the key's type.
 * Pairs given to `useIds` come first. Call it after `MikroORM.init()`.
 *
 * @example
 * useIdsForAll(orm, createAllocator({ url }), { takeOverGenerated: true });
 */
export function useIdsForAll(orm: Orm, ids: Allocator, options?: UseIdsForAllOptions<Target>): void {
  const rule = new EveryTable(ids, options);
  hookInto(orm, () => new MikroKeys(orm)).entities.addRest(rule);
  useIds(orm, [], { keysBeforeHooks: rule.keysBeforeHooks });
}

/**
 * For the `extensions` of MikroORM's configuration, which its command line reads too: the schema generator and
 * migrations leave idframe's tables alone. Name those that you have renamed.
 */
export function keepTables(...renamed: string[]): { register(orm: Orm): void } {
  return {
    register: (orm) =>
      hideTables(orm, (table) => table.toLowerCase().startsWith(OWN_TABLE_PREFIX) || renamed.includes(table)),
  };
}
