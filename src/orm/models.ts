import { type IdframeError, invalid, show } from '../errors.js';
import { checkBoolean, checkKeys } from '../validate.js';
import type { DeclaredKey, EveryTable } from './every-table.js';
import { type Binding, type IdSource, readBinding } from './keys.js';

/** What a plugin must tell about its ORM's models. */
export interface ModelReader<Model> {
  nameOf(model: Model): string;
  /** The name of a target that is one of the ORM's schema objects. */
  nameOfSchema?(schema: object): string | undefined;
  /** All that may stand for the model in a binding, the most specific first. */
  lineageOf(model: Model): unknown[];
  primaryKeysOf(model: Model): string[];
  /** Whether the key is a foreign key too, and so takes its value from a related row. */
  isDerived?(model: Model, key: string): boolean;
  /** For `useIdsForAll`. Undefined for a key that the plugin could not fill. */
  declarationOf?(model: Model, key: string): DeclaredKey | undefined;
}

export interface UseIdsOptions {
  /** With false, hooks that were added before `useIds` run before the key is drawn, and so can set it. Default true. */
  keysBeforeHooks?: boolean;
}

/** A model's key, and where it comes from. */
export interface ModelKey {
  source: IdSource;
  key: string;
  keysBeforeHooks: boolean;
  /** Chosen by `useIdsForAll`. It may be a generated key, and its table may have been filled in other ways. */
  isAutomatic: boolean;
}

export function ancestry(type: unknown): unknown[] {
  return typeof type === 'function' ? [type, ...ancestry(Object.getPrototypeOf(type))] : [];
}

/** Gives each model the binding of its own class, or else of its nearest base class that has one. */
export class ModelBindings<Model> {
  readonly #bindings = new Map<unknown, { binding: Binding; keysBeforeHooks: boolean }>();
  readonly #reader: ModelReader<Model>;
  #rest: { rule: EveryTable; except: unknown[] } | undefined;

  constructor(reader: ModelReader<Model>) {
    this.#reader = reader;
  }

  add(bindings: Iterable<readonly [unknown, Binding]>, options: UseIdsOptions = {}): void {
    if (typeof bindings?.[Symbol.iterator] !== 'function')
      throw invalid('Give the sequences as pairs: [[Order, sequence]].');
    checkKeys('useIds()', options, ['keysBeforeHooks']);
    const keysBeforeHooks = checkBoolean('keysBeforeHooks', options.keysBeforeHooks ?? true);
    for (const [target, binding] of bindings) this.#bindings.set(this.#named(target), { binding, keysBeforeHooks });
  }

  /** For the models that no pair reaches. */
  addRest(rule: EveryTable): void {
    this.#rest = { rule, except: rule.except.map((target) => this.#named(target)) };
  }

  /** `isInherited` tells a base class's binding from one that names the model. */
  find(model: Model): (ModelKey & { isInherited: boolean }) | undefined {
    const target = this.#reader.lineageOf(model).find((candidate) => this.#bindings.has(candidate));
    const bound = this.#bindings.get(target);
    if (target === undefined || !bound) return this.#automatic(model);
    const name = this.#reader.nameOf(model);
    const { source, key } = readBinding(name, bound.binding);
    const primary = this.#reader.primaryKeysOf(model);
    const keys = key === undefined ? primary : [key];
    // A base class may well have heirs with no key of their own, such as a profile that shares its user's.
    const isInherited = typeof target === 'function' && target.name !== name;
    if (isInherited && keys.length > 0 && keys.every((each) => this.#reader.isDerived?.(model, each))) return undefined;
    const [chosen, ...more] = keys;
    if (chosen !== undefined && more.length === 0)
      return { source, key: chosen, keysBeforeHooks: bound.keysBeforeHooks, isInherited, isAutomatic: false };
    throw invalid(`${name} has no single primary key. Name the one to fill: { sequence, key: 'id' }.`);
  }

  /** Whether a pair names this very model, and not only a base class. */
  isNamed(model: Model): boolean {
    const name = this.#reader.nameOf(model);
    return [...this.#bindings.keys()].some((target) => (typeof target === 'function' ? target.name : target) === name);
  }

  /** A binding that reaches no model is a mistake, and would leave the intended one without keys. */
  checkAllUsed(models: Model[]): void {
    const reached = new Set(models.flatMap((model) => this.#reader.lineageOf(model)));
    for (const target of [...this.#bindings.keys(), ...(this.#rest?.except ?? [])]) {
      if (reached.has(target)) continue;
      const name = typeof target === 'function' ? target.name : target;
      throw invalid(
        `${show(name)} is neither a model of this connection nor a base class of one. Register the models first; for a scope or a schema, give the model that it was made from.`,
      );
    }
    if (!this.#rest) return;
    for (const model of models) this.find(model);
    this.#rest.rule.warnIfIdle();
  }

  #automatic(model: Model): (ModelKey & { isInherited: boolean }) | undefined {
    const reader = this.#reader;
    if (!this.#rest) return undefined;
    const { rule, except } = this.#rest;
    const [key, second] = reader.primaryKeysOf(model);
    if (key === undefined || second !== undefined || reader.isDerived?.(model, key)) return undefined;
    if (reader.lineageOf(model).some((target) => except.includes(target))) return undefined;
    const declared = reader.declarationOf?.(model, key);
    const source = declared && rule.sequenceFor(declared);
    return source && { source, key, keysBeforeHooks: rule.keysBeforeHooks, isInherited: true, isAutomatic: true };
  }

  #named(target: unknown): unknown {
    return (typeof target === 'object' && target && this.#reader.nameOfSchema?.(target)) || target;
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
