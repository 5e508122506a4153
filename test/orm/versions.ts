import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT } from '../support/programs.js';

/** `npm run test:orms` runs these tests again on each package in test/orm-versions. `npm test` has only the root's. */
export const SET = process.env.IDFRAME_TEST_ORMS;
export const HOME = SET ? join(ROOT, 'test/orm-versions', SET) : ROOT;

export function load(name: string, home = HOME) {
  return createRequire(join(home, 'package.json'))(name);
}

/** They run only where a URL or Docker is there. */
export const UNRUN = ['mssql', 'oracle'];

/** Those of them that an ORM has a driver for. Only the newest versions meet them. */
export function unrun(...databases: string[]) {
  return SET === undefined || SET === 'newest' ? databases : [];
}

/** The root package lacks some ORMs' drivers, which would slow every install down. */
export function databasesFor(...atRoot: string[]) {
  return SET || atRoot.length === 0 ? ['postgres', 'mysql', 'sqlite'] : atRoot;
}
