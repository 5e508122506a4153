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

/**
 * Fills the keys of these entities, or of all that extend these classes. Call it after `MikroORM.init()`.
 *
 * @example
 * ```js
 * import { useIds } from 'idframe/mikro-orm';
 *
 * useIds(orm, [[Order, orders]]);
 * console.log(await orm.em.fork().insert(Order, { item: 'tea' })); // 1
 * ```
 */
export function useIds(orm: Orm, entities: Iterable<readonly [Target, Binding]>, options?: UseIdsOptions): void {
  const hooks = hookInto(orm, () => new MikroKeys(orm));
  hooks.entities.add(entities, options);
  if (options?.keysBeforeHooks === false) fillAmongSubscribers(orm, hooks);
  keepTables().register(orm);
}

/**
 * Fills the keys of all entities whose key is one integer column. Each gets the sequence that is named after its
 * table, with the key type's limit as `max`. Pairs given to `useIds` come first. Call it after `MikroORM.init()`.
 *
 * @example
 * ```js
 * import { useIdsForAll } from 'idframe/mikro-orm';
 *
 * useIdsForAll(orm, ids, { takeOverGenerated: true });
 * console.log(await orm.em.fork().insert(Order, { item: 'tea' })); // 1
 * ```
 */
export function useIdsForAll(orm: Orm, ids: Allocator, options?: UseIdsForAllOptions<Target>): void {
  const rule = new EveryTable(ids, options);
  hookInto(orm, () => new MikroKeys(orm)).entities.addRest(rule);
  useIds(orm, [], { keysBeforeHooks: rule.keysBeforeHooks });
}

/**
 * Keeps the schema generator and migrations from dropping idframe's tables. Put it in the `extensions` of MikroORM's
 * configuration, which its command line reads too. Name any table that you have renamed.
 *
 * @example
 * ```js
 * import { defineConfig } from '@mikro-orm/postgresql';
 * import { keepTables } from 'idframe/mikro-orm';
 *
 * export default defineConfig({ entities: [Order], extensions: [keepTables('ids')] });
 * ```
 */
export function keepTables(...renamed: string[]): { register(orm: Orm): void } {
  return {
    register: (orm) =>
      hideTables(orm, (table) => table.toLowerCase().startsWith(OWN_TABLE_PREFIX) || renamed.includes(table)),
  };
}
