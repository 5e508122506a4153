import type { Model, Sequelize } from 'sequelize';
import { hookInto } from './internals/sequelize.js';
import type { Binding } from './keys.js';
import type { UseIdsOptions } from './models.js';
import { SequelizeKeys } from './sequelize/hooks.js';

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
