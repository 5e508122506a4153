import { type IdframeError, invalid, show } from '../errors.js';
import { checkBoolean, checkKeys } from '../validate.js';
import { type Binding, type IdSource, readBinding } from './keys.js';

/** What a plugin must tell about its ORM's models. */
export interface ModelReader<Model> {
  nameOf(model: Model): string;
  /** All that may stand for the model in a binding, the most specific first. */
  lineageOf(model: Model): unknown[];
  primaryKeysOf(model: Model): string[];
  /** Whether the key is a foreign key too, and so takes its value from a related row. */
  isDerived?(model: Model, key: string): boolean;
}

export interface UseIdsOptions {
  /** False: hooks that were added before `useIds` find no key yet, and so can set one that is missing. Default true. */
  keysBeforeHooks?: boolean;
}

/** A model's key, and where it comes from. */
export interface ModelKey {
  source: IdSource;
  key: string;
  keysBeforeHooks: boolean;
}

export function ancestry(type: unknown): unknown[] {
  return typeof type === 'function' ? [type, ...ancestry(Object.getPrototypeOf(type))] : [];
}

/** Gives each model the binding of its own class, or else of its nearest base class that has one. */
export class ModelBindings<Model> {
  readonly #bindings = new Map<unknown, { binding: Binding; keysBeforeHooks: boolean }>();
  readonly #reader: ModelReader<Model>;

  constructor(reader: ModelReader<Model>) {
    this.#reader = reader;
  }

  /** `nameOf` gives the name of a target that is one of the ORM's schema objects. */
  add(
    bindings: Iterable<readonly [unknown, Binding]>,
    options: UseIdsOptions = {},
    nameOf?: (target: object) => string | undefined,
  ): void {
    if (typeof bindings?.[Symbol.iterator] !== 'function')
      throw invalid('Give the sequences as pairs: [[Order, sequence]].');
    checkKeys('useIds()', options, ['keysBeforeHooks']);
    const keysBeforeHooks = checkBoolean('keysBeforeHooks', options.keysBeforeHooks ?? true);
    for (const [target, binding] of bindings) {
      const name = typeof target === 'object' && target && nameOf?.(target);
      this.#bindings.set(name || target, { binding, keysBeforeHooks });
    }
  }

  /** `isInherited` tells a base class's binding from one that names the model. */
  find(model: Model): (ModelKey & { isInherited: boolean }) | undefined {
    const target = this.#reader.lineageOf(model).find((candidate) => this.#bindings.has(candidate));
    const bound = this.#bindings.get(target);
    if (target === undefined || !bound) return undefined;
    const name = this.#reader.nameOf(model);
    const { source, key } = readBinding(name, bound.binding);
    const primary = this.#reader.primaryKeysOf(model);
    const keys = key === undefined ? primary : [key];
    // A base class may well have heirs with no key of their own, such as a profile that shares its user's.
    const isInherited = typeof target === 'function' && target.name !== name;
    if (isInherited && keys.length > 0 && keys.every((each) => this.#reader.isDerived?.(model, each))) return undefined;
    const [chosen, ...more] = keys;
    if (chosen !== undefined && more.length === 0)
      return { source, key: chosen, keysBeforeHooks: bound.keysBeforeHooks, isInherited };
    throw invalid(`${name} has no single primary key. Name the one to fill: { sequence, key: 'id' }.`);
  }

  /** A binding that reaches no model is a mistake, and would leave the intended one without keys. */
  checkAllUsed(models: Model[]): void {
    const reached = new Set(models.flatMap((model) => this.#reader.lineageOf(model)));
    for (const target of this.#bindings.keys()) {
      if (reached.has(target)) continue;
      const name = typeof target === 'function' ? target.name : target;
      throw invalid(
        `${show(name)} is neither a model of this connection nor a base class of one. Register the models first; for a scope or a schema, give the model that it was made from.`,
      );
    }
  }
}

export function noSuchKey(model: string, key: string): IdframeError {
  return invalid(`${model} has no column ${show(key)} to fill. Name the key: { sequence, key: '...' }.`);
}

export function generatedElsewhere(model: string, key: string, cure: string): IdframeError {
  return invalid(
    `${model}.${key} is generated or defaulted elsewhere, so keys would be dropped or would collide. ${cure}`,
  );
}
