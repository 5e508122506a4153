import { type IdframeError, invalid, show } from '../errors.js';
import { type Binding, type IdSource, readBinding } from './keys.js';
import type { ColumnPlace } from './tables/flavour.js';
import { isSequence } from './tables/reader.js';

/** What a plugin must tell about its ORM's models. */
export interface ModelReader<Model> {
  nameOf(model: Model): string;
  /** All that may stand for the model in a binding, the most specific first. */
  lineageOf(model: Model): unknown[];
  primaryKeysOf(model: Model): string[];
  /** Whether the key is a foreign key too, and so takes its value from a related row. */
  isDerived?(model: Model, key: string): boolean;
}

export function ancestry(type: unknown): unknown[] {
  return typeof type === 'function' ? [type, ...ancestry(Object.getPrototypeOf(type))] : [];
}

/** Gives each model the binding of its own class, or else of its nearest base class that has one. */
export class ModelBindings<Model> {
  readonly #bindings = new Map<unknown, Binding>();
  readonly #reader: ModelReader<Model>;

  constructor(reader: ModelReader<Model>) {
    this.#reader = reader;
  }

  /** `nameOf` gives the name of a target that is one of the ORM's schema objects. */
  add(bindings: Iterable<readonly [unknown, Binding]>, nameOf?: (target: object) => string | undefined): void {
    if (typeof bindings?.[Symbol.iterator] !== 'function')
      throw invalid('Give the sequences as pairs: [[Order, sequence]].');
    for (const [target, binding] of bindings) {
      this.#bindings.set((typeof target === 'object' && target && nameOf?.(target)) || target, binding);
    }
  }

  find(model: Model): { source: IdSource; key: string } | undefined {
    const target = this.#reader.lineageOf(model).find((candidate) => this.#bindings.has(candidate));
    if (target === undefined) return undefined;
    const name = this.#reader.nameOf(model);
    const { source, key } = readBinding(name, this.#bindings.get(target) as Binding);
    const [primary, ...more] = this.#reader.primaryKeysOf(model);
    const chosen = key ?? (more.length === 0 ? primary : undefined);
    const isDerived = (candidate: string): boolean => this.#reader.isDerived?.(model, candidate) ?? false;
    if (chosen !== undefined && !isDerived(chosen)) return { source, key: chosen };
    // A base class may well have heirs with no key of their own, such as a profile that shares its user's.
    const isInherited = typeof target === 'function' && target.name !== name;
    if (isInherited && primary !== undefined && (chosen !== undefined || [primary, ...more].every(isDerived)))
      return undefined;
    if (chosen !== undefined) throw derivedKey(name, chosen);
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

/** Refuses two sequences for one column, as when two models share a table. */
export function checkOneCounterEach(specs: Iterable<{ source: IdSource; place: ColumnPlace }>): void {
  const names = new Map<string, string>();
  for (const { source, place } of specs) {
    if (!isSequence(source)) continue;
    const column = [place.schema ?? [], place.table, place.column].flat().join('.');
    const other = names.get(column) ?? source.name;
    if (other !== source.name) {
      throw invalid(
        `${show(column)} is given two sequences, ${show(other)} and ${show(source.name)}, whose keys would collide. Give all models of one table the same sequence.`,
      );
    }
    names.set(column, source.name);
  }
}

export function derivedKey(model: string, key: string): IdframeError {
  return invalid(`${model}.${key} takes its value from a relation. Give the sequence to the model that it points at.`);
}

export function noSuchKey(model: string, key: string): IdframeError {
  return invalid(`${model} has no column ${show(key)} to fill. Name the key: { sequence, key: '...' }.`);
}

export function generatedElsewhere(model: string, key: string, cure: string): IdframeError {
  return invalid(
    `${model}.${key} is generated or defaulted elsewhere, so keys would be dropped or would collide. ${cure}`,
  );
}
