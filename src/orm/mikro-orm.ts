import {
  type ChangeSet,
  ChangeSetType,
  type EntityMetadata,
  EntitySchema,
  type FlushEventArgs,
  helper,
  type MikroORM,
} from '@mikro-orm/core';
import { type Binding, fillSlots, isMissing, KEY_TYPES, type KeySpec, type Slot, slotsIn } from './keys.js';
import { ancestry, generatedElsewhere, ModelBindings, noSuchKey } from './models.js';

export type { IdSource } from './keys.js';

/** An entity's name, its `EntitySchema`, or its class or a base class. */
type Target = string | { readonly meta: { className: string } } | (abstract new (...args: never[]) => object);
type Specs = Map<string, KeySpec>;

interface UpsertOptions {
  upsert?: boolean;
  onConflictMergeFields?: string[];
  onConflictExcludeFields?: string[];
}

/** Gives these entities, or all that extend these classes, their keys. Call it once, after `MikroORM.init()`. */
export function useIds(
  orm: Pick<MikroORM, 'em' | 'getMetadata'>,
  entities: Iterable<readonly [Target, Binding]>,
): void {
  const named = [...entities].map(
    ([target, binding]) => [target instanceof EntitySchema ? target.meta.className : target, binding] as const,
  );
  const bindings = new ModelBindings<EntityMetadata>(named, {
    nameOf: ({ className }) => className,
    lineageOf: (meta) => [meta.className, ...ancestry(meta.class), meta.extends, meta.root.className],
    primaryKeysOf: ({ primaryKeys }) => primaryKeys,
  });
  const models = Object.values(orm.getMetadata().getAll()).filter((meta) => !meta.embeddable && !meta.virtual);
  bindings.checkAllUsed(models);
  const specs: Specs = new Map();
  for (const meta of models) {
    const found = bindings.find(meta);
    if (found) specs.set(meta.className, checked(meta, found));
  }
  orm.em.getEventManager().registerSubscriber({ onFlush: (args) => fillFlush(args, specs) });
  wrapUpserts(orm.em.getDriver(), specs);
}

function checked({ className, properties }: EntityMetadata, { source, key }: KeySpec): KeySpec {
  const property = properties[key];
  if (!property || property.persist === false || property.kind !== 'scalar') throw noSuchKey(className, key);
  if (property.autoincrement || property.generated) {
    throw generatedElsewhere(className, key, 'Declare it with @PrimaryKey({ autoincrement: false }).');
  }
  const type = KEY_TYPES.find((name) => name === (property.customType?.runtimeType ?? property.runtimeType));
  return { source, key, type };
}

/** A flush has followed all cascades by now, and has not yet opened its transaction. */
async function fillFlush({ uow }: FlushEventArgs, specs: Specs): Promise<void> {
  const slots: (Slot & { changeSet: ChangeSet<Record<string, unknown>> })[] = [];
  for (const changeSet of uow.getChangeSets()) {
    const spec = changeSet.type === ChangeSetType.CREATE ? specs.get(changeSet.meta.className) : undefined;
    if (spec && isMissing(changeSet.entity[spec.key])) slots.push({ spec, row: changeSet.entity, changeSet });
  }
  await fillSlots(slots);
  for (const { spec, changeSet } of slots) {
    const { entity, payload, meta } = changeSet;
    const wrapped = helper(entity);
    // Only the key has changed, and recomputing the whole change set would add a fifth to the flush.
    const customType = meta.properties[spec.key]?.customType;
    const stored = customType
      ? customType.convertToDatabaseValue(entity[spec.key], wrapped.__platform)
      : entity[spec.key];
    payload[spec.key] = stored;
    // Other change sets hold this placeholder as their foreign key.
    if (meta.primaryKeys.includes(spec.key))
      [wrapped.__identifier].flat()[meta.primaryKeys.indexOf(spec.key)]?.setValue(stored);
  }
}

/** A key set in `beforeUpsert` would overwrite an existing row's, so it is added below, and kept out of the update. */
function wrapUpserts(driver: object, specs: Specs): void {
  type Update = (entity: string, where: unknown, data: object, options?: UpsertOptions) => Promise<unknown>;
  const methods = driver as Record<'nativeUpdate' | 'nativeUpdateMany', Update>;
  for (const name of ['nativeUpdate', 'nativeUpdateMany'] as const) {
    const update = methods[name].bind(driver);
    methods[name] = async (entity, where, data, options) => {
      const spec = options?.upsert ? specs.get(entity) : undefined;
      if (!options || !spec) return update(entity, where, data, options);
      const copies = [data].flat().map((row) => ({ ...row }));
      await fillSlots(slotsIn(copies, spec));
      return update(entity, where, Array.isArray(data) ? copies : (copies[0] ?? data), {
        ...options,
        onConflictMergeFields: options.onConflictMergeFields?.filter((field) => field !== spec.key),
        onConflictExcludeFields: [...(options.onConflictExcludeFields ?? []), spec.key],
      });
    };
  }
}
