import type { Model, Sequelize } from 'sequelize';
import {
  type AnyModel,
  generatorOf,
  type Hooks,
  type Options,
  uniqueKeysOf,
  type Values,
} from '../internals/sequelize.js';
import { isMissing, lacksKey, type Slot, slotsIn } from '../keys.js';
import { keepingKey, realKeys } from '../tables/met-rows.js';
import { BoundModels, type FieldSpec } from './models.js';

type Proceed = (options: Options) => Promise<unknown>;
/** Sequelize copies options on their way to the query generator, and this goes along. */
type Tagged = Options & { idframeKey?: FieldSpec['place'] };

const modelOf = (instance: Model): AnyModel => instance.constructor as AnyModel;
const mayMeetRows = (options: Options): boolean => Boolean(options.updateOnDuplicate || options.ignoreDuplicates);

export class SequelizeKeys implements Hooks {
  readonly models: BoundModels;
  /** The values of unsaved instances whose key was drawn, and not given. */
  readonly #drawn = new WeakSet<object>();
  /** The instances of a bulkCreate, by its options, since the query sees only their values. */
  readonly #batches = new WeakMap<Options, Model[]>();

  constructor(sequelize: Sequelize) {
    this.models = new BoundModels(sequelize);
  }

  async save(instance: Model, given: Options, proceed: Proceed): Promise<unknown> {
    const spec = this.models.specOf(modelOf(instance));
    if (!spec) return proceed(given);
    const options = { ...given };
    await this.#fill([instance], spec, options);
    try {
      return await proceed(options);
    } catch (error) {
      if (instance.isNewRecord) this.setting(instance, spec.key);
      throw error;
    }
  }

  /** As with a generated key, one that is yet to come is no fault. */
  validating(instance: Model, options: Options | undefined): Options | undefined {
    const spec = this.models.specOf(modelOf(instance));
    if (!spec || !instance.isNewRecord) return options;
    if (!lacksKey(instance.dataValues, spec) && !this.#drawn.has(instance.dataValues)) return options;
    const { fields, skip } = options ?? {};
    const others = fields ? Object.keys(modelOf(instance).rawAttributes).filter((name) => !fields.includes(name)) : [];
    return { ...options, skip: [...(skip ?? others), spec.key] };
  }

  /** Sequelize ignores a new value for a primary key that has one, so a drawn key makes way. */
  setting(instance: Model, key: string): void {
    if (!this.#drawn.has(instance.dataValues) || !instance.isNewRecord) return;
    if (this.models.specOf(modelOf(instance))?.key !== key) return;
    this.#drawn.delete(instance.dataValues);
    instance.dataValues[key] = null;
  }

  async beforeCreate(instances: Model[], options: Options, proceed: () => Promise<unknown>): Promise<unknown> {
    const spec = instances[0] && this.models.specOf(modelOf(instances[0]));
    if (!spec) return proceed();
    this.#batches.set(options, instances);
    await this.#fill(instances, spec, options);
    await proceed();
    // A hook may have added instances, cleared a key, or narrowed the fields.
    return this.#fill(instances, spec, options);
  }

  async insert(instance: Model, values: Values, options: Options, proceed: Proceed): Promise<unknown> {
    const spec = this.models.specOf(modelOf(instance));
    if (!spec || !mayMeetRows(options)) return proceed(options);
    const result = await proceed(tagged(options, spec));
    if (this.#drawn.has(instance.dataValues) && this.models.flavour !== 'postgres') {
      [instance.dataValues[spec.key]] = await this.#realKeys(modelOf(instance), spec, [values], options);
    }
    return result;
  }

  async bulkInsert(records: Values[], options: Options, proceed: Proceed): Promise<unknown> {
    const { model } = options;
    const spec = model && this.models.specOf(model);
    const instances = this.#batches.get(options);
    if (!spec || (instances && !mayMeetRows(options))) return proceed(options);
    const { column } = spec.place;
    // Under hooks: false, this is the first that the plugin sees of the rows.
    await this.models.fill(slotsIn(records, { ...spec, key: column }), options);
    // Sequelize writes the results into the instances that have no key.
    for (const instance of instances ?? []) this.setting(instance, spec.key);
    const results = await proceed(tagged(options, spec));
    if (this.models.flavour === 'postgres' || this.models.flavour === 'mssql') return results;
    const keys = mayMeetRows(options)
      ? await this.#realKeys(model, spec, records, options)
      : records.map((record) => record[column]);
    return keys.map((key) => ({ [column]: key }));
  }

  async upsert(values: Values, updates: Values, options: Options, proceed: Proceed): Promise<unknown> {
    const { model, instance } = options;
    const spec = model && this.models.specOf(model);
    if (!spec) return proceed(options);
    const { column } = spec.place;
    const { flavour } = this.models;
    const slots = slotsIn([values], { ...spec, key: column });
    await this.models.fill(slots, options);
    // The others write a MERGE, with the new values in its text.
    if (flavour !== 'postgres' && flavour !== 'mysql' && flavour !== 'sqlite') delete updates[column];
    const result = await proceed(tagged(options, spec));
    if (instance && (flavour === 'mysql' || flavour === 'sqlite')) {
      const upsertKeys = options.conflictFields ?? firstUniqueKey(model, Object.keys(updates));
      const [key] = await this.#realKeys(model, spec, [values], { ...options, upsertKeys, updateOnDuplicate: [] });
      instance.dataValues[spec.key] = key;
    }
    return result;
  }

  statement(sql: string, { idframeKey: place }: Tagged): string {
    const generator = generatorOf(this.models.sequelize);
    return place
      ? keepingKey(sql, generator.quoteIdentifier(place.column), generator.quoteIdentifier(place.table))
      : sql;
  }

  async #fill(instances: Model[], spec: FieldSpec, options: Options): Promise<void> {
    // A key that the list of fields shuts out is not the caller's to give.
    const isShutOut = options.fields !== undefined && !options.fields.includes(spec.key);
    if (isShutOut) options.fields = [...(options.fields ?? []), spec.key];
    const slots: Slot[] = [];
    for (const { dataValues: row } of instances) {
      if (lacksKey(row, spec) || (isShutOut && !this.#drawn.has(row))) slots.push({ row, spec });
    }
    await this.models.fill(slots, options);
    for (const { row } of slots) this.#drawn.add(row);
  }

  async #realKeys(model: AnyModel, spec: FieldSpec, records: Values[], options: Options): Promise<unknown[]> {
    const { flavour, sequelize } = this.models;
    if (!flavour) return records.map(() => null);
    const attributes = new Map(Object.values(model.rawAttributes).map((attribute) => [attribute.field, attribute]));
    const cell = (row: number, column: string): string | undefined => {
      const value = records[row]?.[column];
      return isMissing(value) ? undefined : generatorOf(sequelize).escape(value, attributes.get(column));
    };
    const keys = await realKeys({
      flavour,
      place: spec.place,
      run: this.models.runner(options),
      keys: records.map((record) => record[spec.place.column]),
      cell: options.updateOnDuplicate && cell,
      target: options.upsertKeys,
    });
    return keys.map((key) => (key === undefined ? null : spec.present(key)));
  }
}

function tagged(options: Options, { place }: FieldSpec): Tagged {
  return { ...options, idframeKey: place };
}

/** The columns by which Sequelize matches an upsert that names none. */
function firstUniqueKey(model: AnyModel, updated: string[]): string[] | undefined {
  const keys = uniqueKeysOf(model);
  return updated.map((column) => keys.find((columns) => columns.includes(column))).find(Boolean);
}
