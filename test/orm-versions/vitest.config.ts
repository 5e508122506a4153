import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const ORMS = /^(knex|typeorm|sequelize|kysely|drizzle-orm|@mikro-orm|@prisma)(\/|$)/;

/** Has the plugins and their tests load their ORMs from one of the packages here. */
export function ormsOf(set: string) {
  return {
    name: 'orms-of-set',
    enforce: 'pre',
    resolveId(source, importer, options) {
      if (!ORMS.test(source) || !/\/(src\/orm|test\/(orm|dialects))\//.test(importer ?? '')) return undefined;
      return this.resolve(source, here(`${set}/package.json`), { ...options, skipSelf: true });
    },
  };
}

function project(set: string, include: string[]) {
  // MikroORM compares its version with the root's package.json.
  const test = {
    name: set,
    root: here('../..'),
    include: [...include, 'test/orm-versions/series.test.ts'],
    env: { IDFRAME_TEST_ORMS: set, MIKRO_ORM_ALLOW_VERSION_MISMATCH: '1' },
  };
  return { plugins: [ormsOf(set)], test: { ...test, testTimeout: 90_000, hookTimeout: 90_000 } };
}

const filesOf = (orms: string) => [`test/orm/{,compare/}{${orms}}.test.ts`];
const isNested = process.env.IDFRAME_TEST_ORMS === 'newer-node';

export default defineConfig({
  root: here('../..'),
  test: {
    globalSetup: [here('install.ts'), here('../support/global-setup.ts')],
    maxWorkers: 2,
    projects: isNested
      ? [project('newer-node', filesOf('mikro-orm,mikro-schema'))]
      : [
          project('oldest', [
            ...filesOf('knex,typeorm,sequelize,mikro-orm,mikro-schema,prisma,drizzle,kysely,versions,every-table'),
            'test/orm-versions/prisma-schema.test.ts',
          ]),
          // `npm test` has run the newest Knex, TypeORM and Drizzle on every database.
          project('newest', [
            'test/orm/compare/{sequelize,mikro-orm,prisma,kysely}.test.ts',
            'test/orm/{kysely,mikro-schema,every-table}.test.ts',
            'test/orm-versions/{drizzle-schema,newer-node}.test.ts',
          ]),
        ],
  },
});
