import type { Model, ModelStatic, Sequelize } from 'sequelize';
import { type Binding, fillSlots, isMissing, type KeySpec, slotsIn } from './keys.js';
import { ancestry, generatedElsewhere, ModelBindings, noSuchKey } from './models.js';

export type { IdSource } from './keys.js';

type AnyModel = ModelStatic<Model>;
type Target = string | (abstract new (...args: never[]) => Model);
type FieldSpec = KeySpec & { field: string };
type SpecOf = (model: AnyModel) => FieldSpec | undefined;

/** What Sequelize hands to its hooks, as far as it matters here. */
interface HookOptions {
  type?: string;
  instance?: Model;
  fields?: string[];
  updateOnDuplicate?: string[];
  ignoreDuplicates?: boolean;
}

/** Gives these models, or all that extend these classes, their keys. Call it once, after the models are defined. */
export function useIds(sequelize: Sequelize, models: Iterable<readonly [Target, Binding]>): void {
  const bindings = new ModelBindings<AnyModel>(models, {
    nameOf: ({ name }) => name,
    lineageOf: (model) => [model.name, ...ancestry(model)],
    primaryKeysOf: ({ primaryKeyAttributes }) => [...primaryKeyAttributes],
  });
  // Scopes and schemas make subclasses, and models may be defined later, so a model is looked up when first seen.
  const specs = new WeakMap<AnyModel, FieldSpec | undefined>();
  const specOf: SpecOf = (model) => {
    if (!specs.has(model)) specs.set(model, checked(model, bindings.find(model)));
    return specs.get(model);
  };
  bindings.checkAllUsed(Object.values(sequelize.models));
  for (const model of Object.values(sequelize.models)) specOf(model);
  sequelize.addHook('afterDefine', (model) => void specOf(model as AnyModel));

  async function fill(instances: Model[], options: HookOptions): Promise<void> {
    const spec = instances[0] && specOf(instances[0].constructor as AnyModel);
    if (!spec) return;
    const { key } = spec;
    if (options.fields && !options.fields.includes(key)) options.fields.push(key);
    keepOutOfUpdate(options, key);
    await fillSlots(
      slotsIn(
        instances.map(({ dataValues }) => dataValues),
        spec,
      ),
    );
  }

  sequelize.addHook('beforeValidate', (instance: Model, options: HookOptions) => {
    // Model.update and upsert validate a stand-in, which is no new row.
    const isNewRow = instance.isNewRecord && options.type !== 'BULKUPDATE' && options.instance !== instance;
    return isNewRow ? fill([instance], {}) : undefined;
  });
  sequelize.addHook('beforeCreate', (instance: Model, options: HookOptions) => fill([instance], options));
  sequelize.addHook('beforeBulkCreate', (instances: Model[], options: HookOptions) => fill(instances, options));
  wrapUpsert(sequelize, specOf);
}

function checked(model: AnyModel, found: KeySpec | undefined): FieldSpec | undefined {
  if (!found) return undefined;
  const attribute = model.getAttributes()[found.key];
  const sqlType = typeof attribute?.type === 'object' ? attribute.type.key : String(attribute?.type);
  if (!attribute || sqlType === 'VIRTUAL') throw noSuchKey(model.name, found.key);
  if (attribute.autoIncrement || !isMissing(attribute.defaultValue)) {
    throw generatedElsewhere(
      model.name,
      found.key,
      'Declare it as { type, primaryKey: true }, with no autoIncrement or defaultValue.',
    );
  }
  // Sequelize reads these columns back as strings.
  const type = /BIGINT|DECIMAL|STRING|CHAR|TEXT/i.test(sqlType) ? 'string' : 'number';
  return { ...found, type, field: attribute.field ?? found.key };
}

function keepOutOfUpdate(options: HookOptions, key: string): void {
  if (!options.updateOnDuplicate?.includes(key)) return;
  const others = options.updateOnDuplicate.filter((name) => name !== key);
  // Updating the key alone is a common way to say "leave the row as it is".
  if (others.length === 0) options.ignoreDuplicates = true;
  options.updateOnDuplicate = others.length > 0 ? others : undefined;
}

/** No hook runs before an upsert's values are fixed, and a key among them would overwrite an existing row's. */
function wrapUpsert(sequelize: Sequelize, specOf: SpecOf): void {
  const queryInterface = sequelize.getQueryInterface();
  const upsert = queryInterface.upsert.bind(queryInterface);
  queryInterface.upsert = async (table, insertValues, updateValues, where, options) => {
    const { model, conflictFields } = options as unknown as { model: AnyModel; conflictFields?: string[] };
    const spec = specOf(model);
    if (!spec) return upsert(table, insertValues, updateValues, where, options);
    const slots = slotsIn([insertValues], { ...spec, key: spec.field });
    await fillSlots(slots);
    const updates = Object.fromEntries(Object.entries(updateValues).filter(([field]) => field !== spec.field));
    // Sequelize matches by primary key when it finds one among the updates, where it no longer is.
    const matchesByKey = slots.length === 0 && model.primaryKeyAttributes.includes(spec.key);
    const primaryFields = model.primaryKeyAttributes.map((name) => model.getAttributes()[name]?.field ?? name);
    const target = { conflictFields: conflictFields ?? (matchesByKey ? primaryFields : undefined) };
    return upsert(table, insertValues, updates, where, Object.assign({}, options, target));
  };
}
