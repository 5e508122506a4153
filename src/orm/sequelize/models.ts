import type { ModelAttributeColumnOptions, Sequelize } from 'sequelize';
import { messageOf } from '../../errors.js';
import type { DeclaredKey, EveryTable } from '../every-table.js';
import {
  type AnyModel,
  generatorOf,
  type Options,
  readsBigintAsString,
  transactionOf,
} from '../internals/sequelize.js';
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
import {
  type ColumnPlace,
  cellsOf,
  type Flavour,
  flavourOf,
  literal,
  placeWritten,
  quoteTable,
  type RunSql,
} from '../tables/flavour.js';
import { TableReader } from '../tables/reader.js';

export interface FieldSpec extends KeySpec, ModelKey {
  isInherited: boolean;
  /** `TABLE.COLUMN`, as Sequelize writes it. */
  written: string;
  place: ColumnPlace;
  /** The column's name among a query's values, which may differ from the database's in case. */
  field: string;
  /** On Oracle, a bulk insert declares it to the driver as a number, and so fails on its usual text. */
  bindsAsNumber: boolean;
  present(id: unknown): unknown;
}

function isDerived(model: AnyModel, key: string): boolean {
  return Boolean(model.rawAttributes[key]?.references);
}

function isGenerated({ autoIncrement, defaultValue }: ModelAttributeColumnOptions): boolean {
  return Boolean(autoIncrement) || !isMissing(defaultValue);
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
    declarationOf: (model, key) => this.#declarationOf(model, key),
  });
  /** Scopes and schemas make subclasses, and models may be defined later, so a model is looked up when first seen. */
  #specs = new WeakMap<AnyModel, FieldSpec | undefined>();
  /** Which schema a search path leads to, for each table. */
  readonly #schemas = new Map<string, string>();

  constructor(sequelize: Sequelize) {
    this.sequelize = sequelize;
    this.flavour = flavourOf(sequelize.getDialect());
    this.#reader = new TableReader({ flavour: this.flavour, pooled: this.runner({ transaction: null }) });
    sequelize.addHook('afterDefine', () => {
      // Nobody waits for this hook, so an error would end the process. The model's first insert meets it again.
      try {
        this.#guardAll();
      } catch {}
    });
  }

  add(models: Iterable<readonly [unknown, Binding]>, options: UseIdsOptions | undefined): void {
    this.#bindings.add(models, options);
    this.#checkAll();
  }

  addRest(rule: EveryTable): void {
    this.#bindings.addRest(rule);
    this.#checkAll();
  }

  specOf(model: AnyModel): FieldSpec | undefined {
    if (!this.#specs.has(model)) this.#specs.set(model, this.#definedLater(model));
    const spec = this.#specs.get(model);
    // An association that makes the key a foreign key may come after the model.
    return spec?.isInherited && isDerived(model, spec.key) ? undefined : spec;
  }

  /** For an insert. An application may change a model's table from one call to the next. */
  placedSpecOf(model: AnyModel): FieldSpec | undefined {
    const spec = this.specOf(model);
    const written = spec && this.#written(model, spec.key);
    if (!spec || !written || written === spec.written) return spec;
    return { ...spec, written, place: { ...placeWritten(this.flavour, written), lastKey: spec.place.lastKey } };
  }

  runner({ transaction, searchPath }: Options): RunSql {
    const options = { transaction, searchPath, type: 'SELECT', raw: true, useMaster: true, logging: false };
    return (text) => this.sequelize.query(text, options as object) as Promise<object[]>;
  }

  /** All slots are of one model. Those in `filled` have their keys, which are yet to be looked up. */
  async fill(slots: Slot[], options: Options, filled: Slot[] = []): Promise<void> {
    const spec = (slots[0] ?? filled[0])?.spec;
    if (!spec?.place) return;
    const transaction = transactionOf(this.sequelize, options);
    const held = transaction || options.searchPath ? this.runner({ ...options, transaction }) : undefined;
    if (held && options.searchPath && this.flavour === 'postgres' && !spec.place.schema) {
      const placed = { ...spec, place: await this.#onPath(spec.place, options.searchPath, held) };
      for (const slot of [...slots, ...filled]) slot.spec = placed;
    }
    await this.#reader.fill(slots, held);
    if (filled.length > 0) await this.#reader.replaceUsed(filled, held);
  }

  async #onPath(place: ColumnPlace, searchPath: string, run: RunSql): Promise<ColumnPlace> {
    const table = literal('postgres', quoteTable('postgres', place));
    const query = `SELECT nspname::text FROM pg_namespace WHERE oid = (SELECT relnamespace FROM pg_class WHERE oid = to_regclass(${table}))`;
    const schema = this.#schemas.get(table + searchPath) ?? (await cellsOf(run, query))[0]?.[0];
    if (schema) this.#schemas.set(table + searchPath, schema);
    return { ...place, schema };
  }

  #checkAll(): void {
    const models = Object.values(this.sequelize.models);
    this.#bindings.checkAllUsed(models);
    this.#specs = new WeakMap(models.map((model) => [model, this.#checked(model)]));
    this.#guardAll();
  }

  #guardAll(): void {
    guardSharedColumns(Object.values(this.sequelize.models).flatMap((model) => this.specOf(model) ?? []));
  }

  /** A base class's heir with a key of its own would have been refused at start-up. Now it is left as it is. */
  #definedLater(model: AnyModel): FieldSpec | undefined {
    try {
      return this.#checked(model);
    } catch (error) {
      if (this.#bindings.isNamed(model)) throw error;
      if (this.sequelize.models[model.name] === model)
        process.emitWarning(
          `${model.name} gets no keys from its base class's sequence. ${messageOf(error)}`,
          'IdframeWarning',
        );
      return undefined;
    }
  }

  #declarationOf(model: AnyModel, key: string): DeclaredKey | undefined {
    const attribute = model.rawAttributes[key];
    // A default is in the instance before the plugin sees it.
    if (!attribute || !isMissing(attribute.defaultValue)) return undefined;
    const { table } = placeWritten(this.flavour, this.#written(model, key));
    return { flavour: this.flavour, table, type: String(attribute.type), isGenerated: isGenerated(attribute) };
  }

  #checked(model: AnyModel): FieldSpec | undefined {
    const found = this.#bindings.find(model);
    if (!found) return undefined;
    const { source, key, isAutomatic } = found;
    const attribute = model.rawAttributes[key];
    const sqlType = typeof attribute?.type === 'object' ? attribute.type.key : String(attribute?.type);
    if (!attribute || sqlType === 'VIRTUAL') throw noSuchKey(model.name, key);
    if (isGenerated(attribute) && !isAutomatic) {
      const cure = 'Declare it as { type, primaryKey: true }, with no autoIncrement or defaultValue.';
      throw generatedElsewhere(model.name, key, cure);
    }
    const reading = readingOf(sqlType, readsBigintAsString(this.sequelize) ? 'string' : 'wide');
    const written = this.#written(model, key);
    const place = placeWritten(this.flavour, written);
    if (this.sequelize.models[model.name] === model) this.#reader.bind(source, place, !isAutomatic);
    return {
      ...found,
      written,
      place,
      field: attribute.field ?? key,
      bindsAsNumber:
        this.flavour === 'oracle' &&
        /DECIMAL|NUMBER|BIGINT/.test(sqlType) &&
        (sqlType !== 'BIGINT' || attribute.field !== key),
      present: (id) => asRead(id, reading, key),
      isDefault: (value) => saysDefault((value as { val?: unknown }).val),
    };
  }

  #written(model: AnyModel, key: string): string {
    const generator = generatorOf(this.sequelize);
    const field = model.rawAttributes[key]?.field ?? key;
    return `${generator.quoteTable(model.getTableName())}.${generator.quoteIdentifier(field)}`;
  }
}
