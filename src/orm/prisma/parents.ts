import { invalid } from '../../errors.js';
import { type Args, isSkip, type Parent } from '../internals/prisma.js';

export type FindUnique = (model: string, args: Args) => Promise<Args>;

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
        `Prisma takes no key beside "${name}: { ${other} }" while the key is @default(autoincrement()). Write @default(dbgenerated()) in its place, and run "prisma generate". The column may stay as it is.`,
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
