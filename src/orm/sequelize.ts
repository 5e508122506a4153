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

/** Gives these models, or all that extend these classes, their keys. Call it after the models are defined. */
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
 * Gives each model with one integer key the sequence that is named after its table, capped to the key's type.
 * Pairs given to `useIds` come first. It also covers models that are defined later.
 *
 * @example
 * useIdsForAll(sequelize, createAllocator({ url }), { takeOverGenerated: true });
 */
export function useIdsForAll(sequelize: Sequelize, ids: Allocator, options?: UseIdsForAllOptions<Target>): void {
  const rule = new EveryTable(ids, options);
  const hooks = hookInto(sequelize, () => new SequelizeKeys(sequelize));
  hooks.models.addRest(rule);
  if (!rule.keysBeforeHooks) hooks.fillAmongHooks();
}
