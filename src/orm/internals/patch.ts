import { invalid } from '../../errors.js';

const SUPPORTED = {
  knex: 'Knex 2 and 3',
  typeorm: 'TypeORM 0.3 and 1',
  sequelize: 'Sequelize 6',
  '@mikro-orm/core': 'MikroORM 6 and 7',
  '@prisma/client': 'Prisma 6 and 7',
  'drizzle-orm': 'Drizzle 0.36 and later',
  kysely: 'Kysely 0.27 to 0.29',
};

/** For the ORMs that do not tell their version. Needed only for an error's text, so it may well find nothing. */
function installedVersion(name: string): string | undefined {
  const modules = process.getBuiltinModule?.('node:module');
  const files = process.getBuiltinModule?.('node:fs');
  for (const folder of modules?.createRequire(`${process.cwd()}/`).resolve.paths(name) ?? []) {
    const file = `${folder}/${name}/package.json`;
    if (files.existsSync(file)) return JSON.parse(files.readFileSync(file, 'utf8')).version;
  }
  return undefined;
}

/** Refuses, at start-up, an ORM that lacks one of the parts that its plugin relies on. */
export function requireParts(name: keyof typeof SUPPORTED, parts: Record<string, unknown>, version?: string): void {
  const missing = Object.keys(parts).find((part) => !parts[part]);
  if (missing === undefined) return;
  throw invalid(
    `This plugin supports ${SUPPORTED[name]}. It cannot work with ${name} ${version ?? installedVersion(name) ?? 'of the installed version'}, in which it finds no ${missing}. Install a supported version, or use fillIds().`,
  );
}

/** Marks are registered symbols on the ORM's own objects, so that the ESM and CommonJS copies of a plugin share them. */
export function markOf<T>(owner: object | undefined, name: string): T | undefined {
  return (owner as Record<symbol, T> | undefined)?.[Symbol.for(name)];
}

export function ensureMark<T>(owner: object, name: string, make: () => T): T {
  const mark = Symbol.for(name);
  if (!Object.hasOwn(owner, mark)) Object.defineProperty(owner, mark, { value: make() });
  return markOf<T>(owner, name) as T;
}

/** Replaces a method by what `wrap` makes of it, unless a copy of this library has done so already. */
export function wrapOnce<Owner extends object, Name extends keyof Owner & string>(
  owner: Owner,
  name: Name,
  wrap: (original: Owner[Name]) => Owner[Name],
): void {
  ensureMark(owner, `idframe.wrapped.${name}`, () => {
    Object.defineProperty(owner, name, { value: wrap(owner[name]), writable: true, configurable: true });
    return true;
  });
}
