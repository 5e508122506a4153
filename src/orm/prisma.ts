import { invalid, show } from '../errors.js';
import { type Binding, fillSlots, type KeySpec, type KeyType, readBinding, type Slot, slotsIn } from './keys.js';
import { noSuchKey } from './models.js';

export type { IdSource } from './keys.js';

type Args = Record<string, unknown>;
type Fields = Record<string, { fields: { name: string; kind: string; type: string }[] }>;

interface Operation {
  model: string;
  operation: string;
  args: Args;
  query(args: Args): Promise<unknown>;
}

interface Client {
  _runtimeDataModel?: { models: Fields };
  $extends(extension: object): unknown;
}

const KEY_TYPES: Record<string, KeyType> = { Int: 'number', BigInt: 'bigint', String: 'string', Decimal: 'string' };

/**
 * A client extension: `prisma.$extends(withIds({ Order: sequence }))`. It adds nothing to the client's type;
 * `@default(dbgenerated())` on the key makes that optional there, and gives the column no default.
 */
export function withIds(
  models: Record<string, Binding>,
): (client: unknown) => { $extends: { extArgs: EmptyExtension } } {
  return (unknownClient) => {
    const client = unknownClient as Client;
    const schema = client._runtimeDataModel?.models;
    if (!schema) throw invalid('This Prisma client does not show its models. idframe/prisma needs Prisma 7.');
    const walker = new Walker(
      schema,
      new Map(Object.entries(models).map(([name, binding]) => specFor(schema, name, binding))),
    );
    const $allOperations = async ({ model, operation, args, query }: Operation): Promise<unknown> => {
      // Prisma hands an extension a copy of the arguments, so the caller's are not changed.
      await fillSlots(walker.slotsOf(model, operation, args));
      return query(args);
    };
    return client.$extends({ name: 'idframe', query: { $allModels: { $allOperations } } }) as never;
  };
}

type Nothing = Record<never, never>;
type EmptyExtension = { result: Nothing; model: Nothing; query: Nothing; client: Nothing };

function specFor(schema: Fields, name: string, binding: Binding): [string, KeySpec] {
  const names = Object.keys(schema);
  const model =
    names.find((known) => known === name) ?? names.find((known) => known.toLowerCase() === name.toLowerCase());
  if (!model) throw invalid(`Prisma has no model ${show(name)}. It has: ${names.join(', ')}.`);
  const { source, key = 'id' } = readBinding(model, binding);
  const field = schema[model]?.fields.find((candidate) => candidate.name === key && candidate.kind === 'scalar');
  if (!field) throw noSuchKey(model, key);
  return [model, { source, key, type: KEY_TYPES[field.type] }];
}

function objectsIn(value: unknown): Args[] {
  return [value].flat().filter((item): item is Args => typeof item === 'object' && item !== null);
}

/** Finds the rows that an operation would create. Nested writes do not pass through an extension by themselves. */
class Walker {
  readonly #specs: Map<string, KeySpec>;
  readonly #schema: Fields;

  constructor(schema: Fields, specs: Map<string, KeySpec>) {
    this.#specs = specs;
    this.#schema = schema;
  }

  slotsOf(model: string, operation: string, args: Args): Slot[] {
    if (operation.startsWith('create')) return this.#created(model, args.data);
    if (operation === 'upsert') return this.#upserted(model, args);
    return operation === 'update' ? this.#nested(model, args.data) : [];
  }

  #created(model: string, data: unknown): Slot[] {
    const spec = this.#specs.get(model);
    return (spec ? slotsIn(objectsIn(data), spec) : []).concat(this.#nested(model, data));
  }

  #upserted(model: string, args: Args): Slot[] {
    return this.#created(model, args.create).concat(this.#nested(model, args.update));
  }

  #nested(model: string, data: unknown): Slot[] {
    const rows = objectsIn(data);
    const relations = this.#schema[model]?.fields.filter(({ kind }) => kind === 'object') ?? [];
    return relations.flatMap(({ name, type }) =>
      rows.filter((row) => row[name]).flatMap((row) => this.#written(type, row[name] as Args)),
    );
  }

  #written(model: string, write: Args): Slot[] {
    return [
      ...this.#created(model, write.create),
      ...objectsIn(write.createMany).flatMap(({ data }) => this.#created(model, data)),
      ...objectsIn(write.connectOrCreate).flatMap(({ create }) => this.#created(model, create)),
      ...objectsIn(write.upsert).flatMap((upsert) => this.#upserted(model, upsert)),
      // The update of a single relation may come with or without { where, data } around it.
      ...objectsIn(write.update).flatMap((update) =>
        this.#nested(model, this.#isWrapper(model, update) ? update.data : update),
      ),
    ];
  }

  #isWrapper(model: string, update: Args): boolean {
    const hasFieldCalledData = this.#schema[model]?.fields.some(({ name }) => name === 'data');
    return 'where' in update || ('data' in update && !hasFieldCalledData);
  }
}
