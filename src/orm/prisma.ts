import { invalid, show } from '../errors.js';
import {
  type Args,
  isSkip,
  LAST_LOOK,
  type Operation,
  type Parent,
  PrismaInternals,
  type Request,
} from './internals/prisma.js';
import { type Binding, type KeySpec, type KeyType, readBinding } from './keys.js';
import { noSuchKey } from './models.js';
import { beforeBatch, connectByForeignKeys, noteInBatch } from './prisma/parents.js';
import { Walker } from './prisma/walker.js';
import { guardSharedColumns } from './shared-columns.js';
import type { ColumnPlace } from './tables/flavour.js';
import { TableReader } from './tables/reader.js';

export type { IdSource } from './keys.js';

type FieldSpec = KeySpec & { place: ColumnPlace; parents: Parent[] };
type Nothing = Record<never, never>;
type EmptyExtension = { result: Nothing; model: Nothing; query: Nothing; client: Nothing };

const KEY_TYPES: Record<string, KeyType> = { Int: 'number', BigInt: 'bigint', String: 'string', Decimal: 'string' };

/**
 * A client extension that fills the keys of these models. Declare each key with `@default(dbgenerated())`, which makes
 * it optional in the types and gives the column no default.
 *
 * @example
 * ```js
 * import { withIds } from 'idframe/prisma';
 *
 * const extended = prisma.$extends(withIds({ Order: orders }));
 * console.log((await extended.order.create({ data: { item: 'tea' } })).id); // 1
 * ```
 */
export function withIds(
  models: Record<string, Binding>,
): (client: unknown) => { $extends: { extArgs: EmptyExtension } } {
  return (client) => {
    const prisma = new PrismaInternals(client);
    const specs = new Map(Object.entries(models).map(([name, binding]) => specFor(prisma, name, binding)));
    guardSharedColumns(specs.values());
    const reader = prisma.shared(
      () => new TableReader({ flavour: prisma.flavour, pooled: prisma.pooled, locate: prisma.locate }),
    );
    for (const { source, place } of specs.values()) reader.bind(source, place);
    const walker = new Walker(prisma.models, specs);

    const $allOperations = async (call: Operation): Promise<unknown> => {
      const { model, operation, args, query, __internalParams: request } = call;
      noteInBatch(request, operation);
      if (!/^(create|upsert$|update$)/.test(operation)) return query(args, request);
      // Prisma hands an extension a copy of the arguments, so the caller's are not changed.
      const fill = async (now: Request): Promise<void> => {
        if (operation === 'create' && specs.has(model) && now.args) now.args.data ??= {};
        const slots = walker.slotsOf(model, operation, now.args ?? {});
        const find = beforeBatch(now, (parent, query) => prisma.findUnique(now, parent, query));
        for (const { row, spec } of slots) {
          const { parents } = spec as FieldSpec;
          if (parents.some(({ name }) => name in row)) await connectByForeignKeys(row as Args, parents, find);
        }
        await reader.fill(slots, prisma.heldBy(now));
      };
      await fill({ ...request, args });
      const earlier = request[LAST_LOOK];
      // An extension that comes later is given a copy again, and may add rows to it.
      const lastLook = async (last: Request): Promise<void> => {
        await earlier?.(last);
        if (last.args !== args) await fill(last);
      };
      return query(args, { ...request, [LAST_LOOK]: lastLook });
    };
    const extension = { name: 'idframe', query: { $allModels: { $allOperations } } };
    return (client as { $extends(extension: object): unknown }).$extends(extension) as never;
  };
}

function specFor(prisma: PrismaInternals, name: string, binding: Binding): [string, FieldSpec] {
  const names = Object.keys(prisma.models);
  const model =
    names.find((known) => known === name) ?? names.find((known) => known.toLowerCase() === name.toLowerCase());
  if (!model) throw invalid(`Prisma has no model ${show(name)}. It has: ${names.join(', ')}.`);
  const { source, key = 'id' } = readBinding(model, binding);
  const field = prisma.models[model]?.fields.find((candidate) => candidate.name === key && candidate.kind === 'scalar');
  if (!field) throw noSuchKey(model, key);
  const [place, parents] = [prisma.placeOf(model, field), prisma.parentsBarringKey(model, key)];
  return [model, { source, key, type: KEY_TYPES[field.type], isDefault: isSkip, place, parents }];
}
