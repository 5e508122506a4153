import { invalid } from '../../errors.js';
import { type Args, isSkip, type Parent, type Request } from '../internals/prisma.js';

export type FindUnique = (model: string, args: Args) => Promise<Args>;

const CURE = 'Write @default(dbgenerated()) in its place, and run "prisma generate". The column may stay as it is.';

/** For each batch transaction, the places of its requests that only add or read rows. */
const harmless = new WeakMap<object, Set<number | undefined>>();

export function noteInBatch({ transaction }: Request, operation: string): void {
  if (!transaction?.lock || !/^(create|find|count)/.test(operation)) return;
  harmless.set(transaction.lock, (harmless.get(transaction.lock) ?? new Set()).add(transaction.index));
}

/** A parent is looked up before its batch runs, which is right only if no earlier request can make or change it. */
export function beforeBatch({ transaction }: Request, find: FindUnique): FindUnique {
  const { lock, index = 0 } = transaction ?? {};
  if (!lock || index === 0) return find;
  return async (model, args) => {
    const refusal = (): Error =>
      invalid(
        `While the key is @default(autoincrement()), the ${model} to connect is looked up before $transaction([…]) runs, and an earlier request there may make or change it. ${CURE}`,
      );
    for (let earlier = 0; earlier < index; earlier++) if (!harmless.get(lock)?.has(earlier)) throw refusal();
    return find(model, args).catch((error: { code?: string }) => {
      throw error.code === 'P2025' ? refusal() : error;
    });
  };
}

const isGiven = (value: unknown): boolean => value !== undefined && !(value instanceof Object && isSkip(value));
const givenIn = (args: Args): string[] => Object.keys(args).filter((name) => isGiven(args[name]));

/**
 * Under `autoincrement()`, Prisma has two forms of `create`: one with relations and no key, and one with the key and
 * foreign keys. This turns a row of the first form into the second.
 */
export async function connectByForeignKeys(row: Args, parents: readonly Parent[], find: FindUnique): Promise<void> {
  for (const { name, model, fields, references } of parents) {
    const write = (isGiven(row[name]) && row[name]) as Args | false | null;
    const [other] = write ? givenIn(write).filter((operation) => operation !== 'connect') : [];
    if (other) {
      throw invalid(
        `Prisma takes no key beside "${name}: { ${other} }" while the key is @default(autoincrement()). ${CURE}`,
      );
    }
    if (write && isGiven(write.connect)) {
      const where = write.connect as Args;
      const isPlain = (field: string): boolean => references.includes(field) && typeof where[field] !== 'object';
      const select = Object.fromEntries(references.map((field) => [field, true]));
      const isKnown = givenIn(where).length === references.length && givenIn(where).every(isPlain);
      const parent = isKnown ? where : await find(model, { where, select });
      fields.forEach((field, at) => {
        row[field] = parent[references[at] as string];
      });
    }
    if (write !== null) delete row[name];
  }
}
