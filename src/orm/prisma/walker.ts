import { type Args, isSkip, type Models } from '../internals/prisma.js';
import { type KeySpec, type Slot, slotsIn } from '../keys.js';

function objectsIn(value: unknown): Args[] {
  return [value].flat().filter((item): item is Args => typeof item === 'object' && item !== null && !isSkip(item));
}

/** Finds the rows that an operation would create. Nested writes do not pass through an extension by themselves. */
export class Walker {
  readonly #specs: Map<string, KeySpec>;
  readonly #schema: Models;

  constructor(schema: Models, specs: Map<string, KeySpec>) {
    this.#specs = specs;
    this.#schema = schema;
  }

  slotsOf(model: string, operation: string, args: Args): Slot[] {
    if (operation.startsWith('create')) return this.#created(model, args.data, args.skipDuplicates);
    if (operation === 'upsert') return this.#upserted(model, args);
    return operation === 'update' ? this.#nested(model, args.data) : [];
  }

  #created(model: string, data: unknown, skipDuplicates?: unknown): Slot[] {
    const spec = this.#specs.get(model);
    return (spec ? slotsIn(objectsIn(data), spec, skipDuplicates === true) : []).concat(this.#nested(model, data));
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
      ...objectsIn(write.createMany).flatMap(({ data, skipDuplicates }) => this.#created(model, data, skipDuplicates)),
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
