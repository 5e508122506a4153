import {
  ChangeSetType,
  type EntityMetadata,
  EntitySchema,
  type FlushEventArgs,
  helper,
  type MikroORM,
} from '@mikro-orm/core';
import { type Binding, fillSlots, type KeySpec, type KeyType, type Slot, slotsIn } from './keys.js';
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
  const type = (['number', 'bigint', 'string'] satisfies KeyType[]).find(
    (name) => name === (property.customType?.runtimeType ?? property.runtimeType),
  );
  return { source, key, type };
}

/** A flush has followed all cascades by now, and has not yet opened its transaction. */
async function fillFlush({ uow }: FlushEventArgs, specs: Specs): Promise<void> {
  const slots: Slot[] = [];
  const entities: object[] = [];
  for (const { type, entity, meta } of uow.getChangeSets()) {
    const spec = type === ChangeSetType.CREATE ? specs.get(meta.className) : undefined;
    if (!spec) continue;
    const [slot] = slotsIn([entity], spec);
    if (!slot) continue;
    slots.push(slot);
    entities.push(entity);
  }
  await fillSlots(slots);
  for (const entity of entities) {
    // Other change sets hold this placeholder as their foreign key.
    const wrapped = helper(entity);
    for (const placeholder of [wrapped.__identifier ?? []].flat())
      placeholder.setValue(wrapped.getPrimaryKey(true) as never);
    uow.recomputeSingleChangeSet(entity);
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
