import type { DataSource, EntitySchema, EntityTarget, ObjectLiteral } from 'typeorm';
import { invalid } from '../errors.js';
import { hookInto } from './internals/typeorm.js';
import type { Binding } from './keys.js';
import type { UseIdsOptions } from './models.js';
import { TypeormKeys } from './typeorm/hooks.js';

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
  bound.add(entities, options, (schema) => (schema as EntitySchema).options?.name);
}
