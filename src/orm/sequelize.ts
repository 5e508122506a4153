import type { Model, Sequelize } from 'sequelize';
import type { Allocator } from '../public-allocator.js';
import { EveryTable, type UseIdsForAllOptions } from './every-table.js';
import { hookInto } from './internals/sequelize.js';
import type { Binding } from './keys.js';
import type { UseIdsOptions } from './models.js';
import { SequelizeKeys } from './sequelize/hooks.js';

export type { UseIdsForAllOptions } from './every-table.js';
export type { IdSource } from './keys.js';
export type { UseIdsOptions } from './models.js';

type Target = string | (abstract new (...args: never[]) => Model);

/**
 * Fills the keys of these models, or of all that extend these classes. Call it after the models are defined.
 *
 * @example
 * ```js
 * import { useIds } from 'idframe/sequelize';
 *
 * useIds(sequelize, [[Order, orders]]);
 * console.log((await Order.create({ item: 'tea' })).id); // 1
 * ```
 */
export function useIds(
  sequelize: Sequelize,
  models: Iterable<readonly [Target, Binding]>,
  options?: UseIdsOptions,
): void {
  const hooks = hookInto(sequelize, () => new SequelizeKeys(sequelize));
  hooks.models.add(models, options);
  if (options?.keysBeforeHooks === false) hooks.fillAmongHooks();
}

/**
 * Fills the keys of all models whose key is one integer column. Each gets the sequence that is named after its table,
 * with the key type's limit as `max`. Pairs given to `useIds` come first. It also covers models that are defined
 * later.
 *
 * @example
 * ```js
 * import { useIdsForAll } from 'idframe/sequelize';
 *
 * useIdsForAll(sequelize, ids, { takeOverGenerated: true });
 * console.log((await Order.create({ item: 'tea' })).id); // 1
 * ```
 */
export function useIdsForAll(sequelize: Sequelize, ids: Allocator, options?: UseIdsForAllOptions<Target>): void {
  const rule = new EveryTable(ids, options);
  const hooks = hookInto(sequelize, () => new SequelizeKeys(sequelize));
  hooks.models.addRest(rule);
  if (!rule.keysBeforeHooks) hooks.fillAmongHooks();
}
