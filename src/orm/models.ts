import { type IdframeError, invalid, show } from '../errors.js';
import { type Binding, type IdSource, readBinding } from './keys.js';

/** What a plugin must tell about its ORM's models. */
export interface ModelReader<Model> {
  nameOf(model: Model): string;
  /** All that may stand for the model in a binding, the most specific first. */
  lineageOf(model: Model): unknown[];
  primaryKeysOf(model: Model): string[];
}

export function ancestry(type: unknown): unknown[] {
  return typeof type === 'function' ? [type, ...ancestry(Object.getPrototypeOf(type))] : [];
}

/** Gives each model the binding of its own class, or else of its nearest base class that has one. */
export class ModelBindings<Model> {
  readonly #bindings: Map<unknown, Binding>;
  readonly #reader: ModelReader<Model>;

  constructor(bindings: Iterable<readonly [unknown, Binding]>, reader: ModelReader<Model>) {
    if (typeof bindings?.[Symbol.iterator] !== 'function')
      throw invalid('Give the sequences as pairs: [[Order, sequence]].');
    this.#bindings = new Map(bindings);
    this.#reader = reader;
  }

  find(model: Model): { source: IdSource; key: string } | undefined {
    const target = this.#reader.lineageOf(model).find((candidate) => this.#bindings.has(candidate));
    if (target === undefined) return undefined;
    const name = this.#reader.nameOf(model);
    const { source, key } = readBinding(name, this.#bindings.get(target) as Binding);
    const [primary, ...more] = this.#reader.primaryKeysOf(model);
    if (key !== undefined) return { source, key };
    if (primary !== undefined && more.length === 0) return { source, key: primary };
    throw invalid(`${name} has no single primary key. Name the one to fill: { sequence, key: 'id' }.`);
  }

  /** A binding that reaches no model is a mistake, and would leave the intended one without keys. */
  checkAllUsed(models: Model[]): void {
    const reached = new Set(models.flatMap((model) => this.#reader.lineageOf(model)));
    for (const target of this.#bindings.keys()) {
      if (reached.has(target)) continue;
      const name = typeof target === 'function' ? target.name : target;
      throw invalid(
        `${show(name)} is neither a model of this connection nor a base class of one. Register the models first.`,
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
