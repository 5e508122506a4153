import type { Model, ModelStatic, Sequelize, Transaction } from 'sequelize';
import { ensureMark, markOf, requireParts, wrapOnce } from './patch.js';

export type AnyModel = ModelStatic<Model>;
export type Values = Record<string, unknown>;

/** What Sequelize passes along with an insert, as far as it matters here. */
export interface Options {
  model?: AnyModel;
  instance?: Model;
  transaction?: Transaction | null;
  searchPath?: string;
  fields?: string[];
  skip?: string[];
  updateOnDuplicate?: string[];
  ignoreDuplicates?: boolean;
  upsertKeys?: string[];
  conflictFields?: string[];
  type?: string;
  hooks?: boolean;
  returning?: unknown;
}

type Proceed<T> = (options: Options) => Promise<T>;

/** What the plugin does at each point where it steps in. `proceed` is Sequelize's own work. */
export interface Hooks {
  save(instance: Model, options: Options, proceed: Proceed<unknown>): Promise<unknown>;
  validate(
    instance: Model,
    options: Options | undefined,
    proceed: (options?: Options) => Promise<unknown>,
  ): Promise<unknown>;
  setting(instance: Model, key: string): void;
  /** Around all of the application's beforeCreate or beforeBulkCreate hooks, whenever they were added. */
  beforeCreate(instances: Model[], options: Options, proceed: () => Promise<unknown>): Promise<unknown>;
  insert(instance: Model, values: Values, options: Options, proceed: Proceed<unknown>): Promise<unknown>;
  bulkInsert(records: Values[], options: Options, proceed: Proceed<unknown>): Promise<unknown>;
  upsert(values: Values, updates: Values, options: Options, proceed: Proceed<unknown>): Promise<unknown>;
  /** The last word on the columns that an upsert updates. */
  updating(options: Options | undefined): void;
}

export interface Generator {
  escape(value: unknown, attribute?: object): string;
  quoteIdentifier(name: string): string;
  quoteTable(table: unknown): string;
  insertQuery(table: unknown, values: Values, attributes: unknown, options?: Options): { query: string };
  bulkInsertQuery(table: unknown, records: Values[], options?: Options, attributes?: unknown): string;
}

interface Queries {
  queryGenerator: Generator;
  insert(instance: Model | null, table: unknown, values: Values, options: Options): Promise<unknown>;
  bulkInsert(table: unknown, records: Values[], options?: Options, attributes?: unknown): Promise<unknown>;
  upsert(table: unknown, values: Values, updates: Values, where: unknown, options: Options): Promise<unknown>;
}

interface Base {
  runHooks(this: AnyModel, type: unknown, ...args: unknown[]): Promise<unknown>;
  prototype: {
    save(this: Model, options?: Options): Promise<unknown>;
    validate(this: Model, options?: Options): Promise<unknown>;
    set(this: Model, key: unknown, value: unknown, options: unknown): unknown;
  };
}

interface Library {
  version?: string;
  Model?: Base;
  _cls?: { get(key: string): Transaction | undefined };
}

const MARK = 'idframe.sequelize';
const libraryOf = (sequelize: Sequelize): Library => sequelize.constructor as Library;
const hooksOf = (model: unknown): Hooks | undefined => markOf((model as AnyModel).sequelize, MARK);

export function generatorOf(sequelize: Sequelize): Generator {
  return (sequelize.getQueryInterface() as unknown as Queries).queryGenerator;
}

/** Under CLS a caller is in a transaction without saying so. */
export function transactionOf(sequelize: Sequelize, { transaction }: Options): Transaction | undefined {
  return (transaction === undefined ? libraryOf(sequelize)._cls?.get('transaction') : transaction) ?? undefined;
}

export function uniqueKeysOf(model: AnyModel): string[][] {
  type Index = { unique?: boolean; fields: string[] };
  const { uniqueKeys, _indexes } = model as unknown as { uniqueKeys: Record<string, Index>; _indexes: Index[] };
  return [...Object.values(uniqueKeys), ..._indexes.filter(({ unique }) => unique)].map(({ fields }) => fields);
}

export function readsBigintAsString(sequelize: Sequelize): boolean {
  const { dialectOptions } = (sequelize as unknown as { options: { dialectOptions?: Values } }).options;
  return !/mysql|mariadb|sqlite/.test(sequelize.getDialect()) || dialectOptions?.bigNumberStrings === true;
}

/** The hooks of a Sequelize instance, made on first use. Other instances pass through the wrappers untouched. */
export function hookInto<T extends Hooks>(sequelize: Sequelize, make: () => T): T {
  const { version, Model: base } = libraryOf(sequelize);
  const queries = sequelize.getQueryInterface?.() as unknown as Queries | undefined;
  const parts = {
    'Model.runHooks': base?.runHooks,
    'queryInterface.upsert of five arguments': queries?.upsert?.length === 5,
    'queryGenerator.bulkInsertQuery': queries?.queryGenerator?.bulkInsertQuery,
  };
  requireParts('sequelize', parts, version);
  const hooks = ensureMark(sequelize, MARK, make);
  wrapModels(base as Base);
  wrapQueries(queries as Queries, hooks);
  return hooks;
}

function wrapModels(base: Base): void {
  wrapOnce(base.prototype, 'save', (save) => {
    return function (this: Model, ...args: [Options?]): Promise<unknown> {
      const hooks = this.isNewRecord && args.length < 2 ? hooksOf(this.constructor) : undefined;
      return hooks ? hooks.save(this, args[0] ?? {}, (options) => save.call(this, options)) : save.apply(this, args);
    };
  });
  wrapOnce(base.prototype, 'validate', (validate) => {
    return function (this: Model, options?: Options): Promise<unknown> {
      const proceed = (changed?: Options): Promise<unknown> => validate.call(this, changed);
      return hooksOf(this.constructor)?.validate(this, options, proceed) ?? proceed(options);
    };
  });
  wrapOnce(base.prototype, 'set', (set) => {
    return function (this: Model, key: unknown, value: unknown, options: unknown): unknown {
      // Only a key that has a value can be in the way.
      if (typeof key === 'string' && this.dataValues[key]) hooksOf(this.constructor)?.setting(this, key);
      return set.call(this, key, value, options);
    };
  });
  wrapOnce(base, 'runHooks', (runHooks) => {
    return function (this: AnyModel, type: unknown, ...args: unknown[]): Promise<unknown> {
      const hooks = type === 'beforeCreate' || type === 'beforeBulkCreate' ? hooksOf(this) : undefined;
      if (!hooks) return runHooks.call(this, type, ...args);
      const instances = (Array.isArray(args[0]) ? args[0] : [args[0]]) as Model[];
      return hooks.beforeCreate(instances, args[1] as Options, () => runHooks.call(this, type, ...args));
    };
  });
}

function wrapQueries(queries: Queries, hooks: Hooks): void {
  wrapOnce(queries, 'insert', (insert) => (instance, table, values, options) => {
    const proceed: Proceed<unknown> = (changed) => insert.call(queries, instance, table, values, changed);
    return instance ? hooks.insert(instance, values, options ?? {}, proceed) : proceed(options);
  });
  wrapOnce(queries, 'bulkInsert', (bulkInsert) => (table, records, options, attributes) => {
    const proceed: Proceed<unknown> = (changed) => bulkInsert.call(queries, table, records, changed, attributes);
    return hooks.bulkInsert(records, options ?? {}, proceed);
  });
  wrapOnce(queries, 'upsert', (upsert) => {
    return (table, values, updates, where, options) =>
      hooks.upsert(values, updates, options, (changed) => upsert.call(queries, table, values, updates, where, changed));
  });
  const generator = queries.queryGenerator;
  wrapOnce(generator, 'insertQuery', (write) => (table, values, attributes, options) => {
    hooks.updating(options);
    return write.call(generator, table, values, attributes, options);
  });
  wrapOnce(generator, 'bulkInsertQuery', (write) => (table, records, options, attributes) => {
    hooks.updating(options);
    return write.call(generator, table, records, options, attributes);
  });
}
