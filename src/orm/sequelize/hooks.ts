import type { Model, Sequelize } from 'sequelize';
import {
  type AnyModel,
  generatorOf,
  type Hooks,
  type Options,
  transactionOf,
  uniqueKeysOf,
  type Values,
} from '../internals/sequelize.js';
import { sideTable } from '../internals/side-table.js';
import { isMissing, lacksKey, type Slot, slotsIn } from '../keys.js';
import { keepingKey, mayHitByKey, realKeys } from '../tables/conflicting-rows.js';
import { placeWritten } from '../tables/flavour.js';
import { BoundModels, type FieldSpec } from './models.js';

type Proceed = (options: Options) => Promise<unknown>;
/** Sequelize copies options on their way to the query generator, and this goes along. */
type Tagged = Options & { idframeKey?: { field: string; table: string } };

const modelOf = (instance: Model): AnyModel => instance.constructor as AnyModel;
const mayMeetRows = (options: Options): boolean => Boolean(options.updateOnDuplicate || options.ignoreDuplicates);

/** Model.update and upsert validate a stand-in, which is no new row. */
function isNewRow(instance: Model, options: Options): boolean {
  return instance.isNewRecord && options.type !== 'BULKUPDATE' && options.instance !== instance;
}

export class SequelizeKeys implements Hooks {
  readonly models: BoundModels;
  /** The values of unsaved instances whose key was drawn, and not given. */
  readonly #drawn = sideTable<'drawn' | 'looked up'>();
  /** The instances of a bulkCreate, by its options, since the query sees only their values. */
  readonly #batches = new WeakMap<Options, Model[]>();

  constructor(sequelize: Sequelize) {
    this.models = new BoundModels(sequelize);
  }

  async save(instance: Model, given: Options, proceed: Proceed): Promise<unknown> {
    const spec = this.models.placedSpecOf(modelOf(instance));
    if (!spec) return proceed(given);
    const options = { ...given };
    if (spec.keysBeforeHooks || options.hooks === false) await this.#fill([instance], spec, options);
    else if (this.#admitKey(spec, options)) instance.dataValues[spec.key] = null;
    try {
      return await proceed(options);
    } catch (error) {
      if (instance.isNewRecord) this.setting(instance, spec.key);
      throw error;
    }
  }

  /** For `keysBeforeHooks: false`. Models' own hooks, and those added before this call, run first and find no key. */
  fillAmongHooks(): void {
    const fill = async (instances: Model[], options: Options): Promise<void> => {
      const spec = instances[0] && this.models.placedSpecOf(modelOf(instances[0]));
      if (spec && !spec.keysBeforeHooks) await this.#fill(instances, spec, options);
    };
    const { sequelize } = this.models;
    sequelize.addHook('beforeValidate', async (instance: Model, options: Options) => {
      if (isNewRow(instance, options)) await fill([instance], { ...options, fields: undefined });
    });
    sequelize.addHook('beforeCreate', (instance: Model, options: object) => fill([instance], options));
    sequelize.addHook('beforeBulkCreate', (instances: Model[], options: object) => fill(instances, options));
  }

  /** A new row has its key afterwards. As with a generated key, no validator sees it. */
  async validate(
    instance: Model,
    options: Options | undefined,
    proceed: (options?: Options) => Promise<unknown>,
  ): Promise<unknown> {
    const spec = this.models.placedSpecOf(modelOf(instance));
    if (!spec || !instance.isNewRecord) return proceed(options);
    if (!lacksKey(instance.dataValues, spec) && !this.#drawn.get(instance.dataValues)) return proceed(options);
    const { fields, skip } = options ?? {};
    const others = fields ? Object.keys(modelOf(instance).rawAttributes).filter((name) => !fields.includes(name)) : [];
    const result = await proceed({ ...options, skip: [...(skip ?? others), spec.key] });
    // Afterwards, so that a hook which sets a missing key still does, and a row that fails uses no ID.
    if (isNewRow(instance, options ?? {})) await this.#fill([instance], spec, { ...options, fields: undefined });
    return result;
  }

  /** Sequelize ignores a new value for a primary key that has one, so a drawn key makes way. */
  setting(instance: Model, key: string): void {
    if (!this.#drawn.get(instance.dataValues) || !instance.isNewRecord) return;
    if (this.models.specOf(modelOf(instance))?.key !== key) return;
    this.#drawn.set(instance.dataValues, undefined);
    instance.dataValues[key] = null;
  }

  async beforeCreate(instances: Model[], options: Options, proceed: () => Promise<unknown>): Promise<unknown> {
    const spec = instances[0] && this.models.placedSpecOf(modelOf(instances[0]));
    if (!spec) return proceed();
    this.#batches.set(options, instances);
    if (spec.keysBeforeHooks) await this.#fill(instances, spec, options);
    await proceed();
    // A hook may have added instances, cleared a key, or narrowed the fields.
    return this.#fill(instances, spec, options);
  }

  async insert(instance: Model, values: Values, options: Options, proceed: Proceed): Promise<unknown> {
    const spec = this.models.placedSpecOf(modelOf(instance));
    if (!spec || !mayMeetRows(options)) return proceed(options);
    const result = await proceed(tagged(options, spec));
    if (this.#drawn.get(instance.dataValues) && this.models.flavour !== 'postgres') {
      [instance.dataValues[spec.key]] = await this.#realKeys(modelOf(instance), spec, [values], options);
    }
    return result;
  }

  async bulkInsert(records: Values[], options: Options, proceed: Proceed): Promise<unknown> {
    const { model } = options;
    const spec = model && this.models.placedSpecOf(model);
    const instances = this.#batches.get(options);
    if (!spec) return proceed(options);
    const column = spec.field;
    // Under hooks: false, this is the first that the plugin sees of the rows.
    const slots =
      !instances || mayMeetRows(options) ? slotsIn(records, { ...spec, key: column }, mayMeetRows(options)) : [];
    await this.models.fill(slots, options);
    const sent = records.map((record) => record[column]);
    if (spec.bindsAsNumber) for (const record of records) record[column] = asNumber(record[column]);
    if (instances && !mayMeetRows(options)) return proceed(options);
    const areGiven = slots.length === 0 && !instances?.some(({ dataValues }) => this.#drawn.get(dataValues));
    // Sequelize writes the results into the instances that have no key.
    for (const instance of instances ?? []) this.setting(instance, spec.key);
    const results = await proceed(tagged(options, spec));
    const returned = (Array.isArray(results) ? results : []) as Values[];
    if (
      returned[0]?.[column] !== undefined &&
      (this.models.flavour === 'postgres' || this.models.flavour === 'mssql')
    ) {
      if (returned.length === records.length) return results;
      // Sequelize would give the rows to the first instances, whichever of them were ignored.
      const byKey = new Map(returned.map((row) => [String(row[column]), row]));
      return records.map((record) => byKey.get(String(record[column])) ?? {});
    }
    const keys = mayMeetRows(options) ? await this.#realKeys(model, spec, records, options, areGiven) : sent;
    // One that was given a key may have met a row with another.
    instances?.forEach(({ dataValues }, at) => {
      if (!isMissing(keys[at]) && String(keys[at]) !== String(sent[at])) dataValues[spec.key] = null;
    });
    return keys.map((key, at) => ({ ...(returned.length === keys.length ? returned[at] : {}), [column]: key }));
  }

  async upsert(values: Values, updates: Values, options: Options, proceed: Proceed): Promise<unknown> {
    const { model, instance } = options;
    const spec = model && this.models.placedSpecOf(model);
    if (!spec) return proceed(options);
    const column = spec.field;
    const { flavour } = this.models;
    const upsertKeys = options.conflictFields ?? usualTarget(model, Object.keys(updates));
    const slots = slotsIn([values], { ...spec, key: column }, mayHitByKey(flavour, column, upsertKeys));
    await this.models.fill(slots, options);
    // The others write a MERGE, with the new values in its text.
    if (flavour !== 'postgres' && flavour !== 'mysql' && flavour !== 'sqlite') delete updates[column];
    const result = await proceed(tagged(options, spec));
    const mayHoldOtherKey = slots.length === 0 && options.returning !== true && !upsertKeys?.includes(column);
    if (instance && (flavour === 'mysql' || flavour === 'sqlite' || (flavour === 'postgres' && mayHoldOtherKey))) {
      const [key] = await this.#realKeys(
        model,
        spec,
        [values],
        { ...options, upsertKeys, updateOnDuplicate: [] },
        slots.length === 0,
      );
      if (slots.length > 0 || key !== null) instance.dataValues[spec.key] = key;
    }
    return result;
  }

  updating(options: Tagged | undefined): void {
    if (!options?.idframeKey || !options.updateOnDuplicate) return;
    const { field, table } = options.idframeKey;
    const generator = generatorOf(this.models.sequelize);
    options.updateOnDuplicate = keepingKey(options.updateOnDuplicate, field, table, (name) =>
      generator.quoteIdentifier(name),
    );
  }

  /** Adds the key to a list of fields that shuts it out. True if it did: the key is then not the caller's to give. */
  #admitKey({ key }: FieldSpec, options: Options): boolean {
    if (options.fields === undefined || options.fields.includes(key)) return false;
    options.fields = [...options.fields, key];
    return true;
  }

  async #fill(instances: Model[], spec: FieldSpec, options: Options): Promise<void> {
    const isShutOut = this.#admitKey(spec, options);
    const among = mayMeetRows(options) ? instances.map(({ dataValues }) => dataValues) : undefined;
    const [slots, filled]: [Slot[], Slot[]] = [[], []];
    for (const { dataValues: row } of instances) {
      if (lacksKey(row, spec) || (isShutOut && !this.#drawn.get(row))) slots.push({ row, spec, among });
      else if (among && this.#drawn.get(row) === 'drawn') filled.push({ row, spec, among });
    }
    await this.models.fill(slots, options, filled);
    for (const some of [slots, filled]) for (const { row } of some) this.#drawn.set(row, among ? 'looked up' : 'drawn');
  }

  async #realKeys(
    model: AnyModel,
    spec: FieldSpec,
    records: Values[],
    options: Options,
    areGiven = false,
  ): Promise<unknown[]> {
    const { flavour, sequelize } = this.models;
    if (!flavour) return records.map(() => null);
    const generator = generatorOf(sequelize);
    const spelled = (field: string): string => placeWritten(flavour, `t.${generator.quoteIdentifier(field)}`).column;
    const attributes = new Map(Object.values(model.rawAttributes).map((each) => [spelled(each.field ?? ''), each]));
    const cell = (row: number, column: string): string | undefined => {
      const attribute = attributes.get(column);
      const value = records[row]?.[attribute?.field ?? column];
      return isMissing(value) ? undefined : generator.escape(value, attribute);
    };
    const keys = await realKeys({
      flavour,
      place: spec.place,
      run: this.models.runner(options),
      inTransaction: transactionOf(sequelize, options) ? spec.source : undefined,
      areGiven,
      keys: records.map((record) => record[spec.field]),
      cell: options.updateOnDuplicate && cell,
      target: options.upsertKeys?.filter((field) => typeof field === 'string').map(spelled),
    });
    return keys.map((key) => (key === undefined ? null : spec.present(key)));
  }
}

function tagged(options: Options, { field, place }: FieldSpec): Tagged {
  return { ...options, idframeKey: { field, table: place.table } };
}

function asNumber(key: unknown): unknown {
  if (typeof key !== 'string' || !/^\d+$/.test(key)) return key;
  return Number.isSafeInteger(Number(key)) ? Number(key) : BigInt(key);
}

/** The columns by which Sequelize matches an upsert that names none. */
function usualTarget(model: AnyModel, updated: string[]): string[] | undefined {
  const primary = model.primaryKeyAttributes.map((name) => model.rawAttributes[name]?.field ?? name);
  if (primary.some((column) => updated.includes(column))) return primary;
  const keys = uniqueKeysOf(model);
  return updated.map((column) => keys.find((columns) => columns.includes(column))).find(Boolean);
}
