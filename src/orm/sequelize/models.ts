import type { Sequelize } from 'sequelize';
import { type AnyModel, type Options, readsBigintAsString, transactionOf } from '../internals/sequelize.js';
import { asRead, type Binding, isMissing, type KeySpec, readingOf, type Slot, saysDefault } from '../keys.js';
import {
  ancestry,
  generatedElsewhere,
  ModelBindings,
  type ModelKey,
  noSuchKey,
  type UseIdsOptions,
} from '../models.js';
import { guardSharedColumns } from '../shared-columns.js';
import { type ColumnPlace, type Flavour, flavourOf, type RunSql } from '../tables/flavour.js';
import { TableReader } from '../tables/reader.js';

export interface FieldSpec extends KeySpec, ModelKey {
  isInherited: boolean;
  place: ColumnPlace;
  present(id: unknown): unknown;
}

function isDerived(model: AnyModel, key: string): boolean {
  return Boolean(model.rawAttributes[key]?.references);
}

/** The keys of one Sequelize instance's models. */
export class BoundModels {
  readonly sequelize: Sequelize;
  readonly flavour: Flavour | undefined;
  readonly #reader: TableReader;
  readonly #bindings = new ModelBindings<AnyModel>({
    nameOf: ({ name }) => name,
    lineageOf: (model) => [model.name, ...ancestry(model)],
    primaryKeysOf: ({ primaryKeyAttributes }) => [...primaryKeyAttributes],
    isDerived,
  });
  /** Scopes and schemas make subclasses, and models may be defined later, so a model is looked up when first seen. */
  #specs = new WeakMap<AnyModel, FieldSpec | undefined>();

  constructor(sequelize: Sequelize) {
    this.sequelize = sequelize;
    this.flavour = flavourOf(sequelize.getDialect());
    this.#reader = new TableReader({ flavour: this.flavour, pooled: this.runner({ transaction: null }) });
    sequelize.addHook('afterDefine', () => this.#checkAll());
  }

  add(models: Iterable<readonly [unknown, Binding]>, options: UseIdsOptions | undefined): void {
    this.#bindings.add(models, options);
    this.#bindings.checkAllUsed(Object.values(this.sequelize.models));
    this.#specs = new WeakMap();
    this.#checkAll();
  }

  specOf(model: AnyModel): FieldSpec | undefined {
    if (!this.#specs.has(model)) this.#specs.set(model, this.#checked(model));
    const spec = this.#specs.get(model);
    // An association that makes the key a foreign key may come after the model.
    return spec?.isInherited && isDerived(model, spec.key) ? undefined : spec;
  }

  runner({ transaction, searchPath }: Options): RunSql {
    const options = { transaction, searchPath, type: 'SELECT', raw: true, useMaster: true, logging: false };
    return (text) => this.sequelize.query(text, options as object) as Promise<object[]>;
  }

  async fill(slots: readonly Slot[], options: Options): Promise<void> {
    const transaction = transactionOf(this.sequelize, options);
    const isOwnWay = transaction || options.searchPath;
    const held = isOwnWay ? this.runner({ ...options, transaction }) : undefined;
    // All slots are of one model, which Model.schema() may have made just now.
    const spec = slots[0]?.spec as FieldSpec | undefined;
    if (spec) await this.#reader.admit(spec.source, spec.place, held);
    return this.#reader.fill(slots, held);
  }

  #checkAll(): void {
    guardSharedColumns(Object.values(this.sequelize.models).flatMap((model) => this.specOf(model) ?? []));
  }

  #checked(model: AnyModel): FieldSpec | undefined {
    const found = this.#bindings.find(model);
    if (!found) return undefined;
    const { source, key } = found;
    const attribute = model.rawAttributes[key];
    const sqlType = typeof attribute?.type === 'object' ? attribute.type.key : String(attribute?.type);
    if (!attribute || sqlType === 'VIRTUAL') throw noSuchKey(model.name, key);
    if (attribute.autoIncrement || !isMissing(attribute.defaultValue)) {
      const cure = 'Declare it as { type, primaryKey: true }, with no autoIncrement or defaultValue.';
      throw generatedElsewhere(model.name, key, cure);
    }
    const reading = readingOf(sqlType, readsBigintAsString(this.sequelize) ? 'string' : 'wide');
    const place = { ...this.#tableOf(model), column: attribute.field ?? key };
    if (this.sequelize.models[model.name] === model) this.#reader.bind(source, place);
    return {
      ...found,
      place,
      present: (id) => asRead(id, reading, key),
      isDefault: (value) => saysDefault((value as { val?: unknown }).val),
    };
  }

  #tableOf(model: AnyModel): Omit<ColumnPlace, 'column'> {
    const name = model.getTableName();
    if (typeof name === 'string') return { table: name };
    // Where there are no schemas, Sequelize makes the schema a prefix of the name.
    const isPrefix = this.flavour === 'sqlite' || this.sequelize.getDialect() === 'mysql';
    return isPrefix
      ? { table: name.schema + name.delimiter + name.tableName }
      : { schema: name.schema, table: name.tableName };
  }
}
