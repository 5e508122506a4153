import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT, succeed } from '../support/programs.js';

/** The ORMs that a folder of the project finds, which are the root's where it has none of its own. */
export function packagesIn(folder: string) {
  const load = createRequire(join(ROOT, folder, 'package.json'));

  async function generateClient(dialect) {
    const place = join(ROOT, folder, 'build', `prisma-series-${dialect}`);
    mkdirSync(place, { recursive: true });
    const provider = { postgres: 'postgresql', mssql: 'sqlserver' }[dialect] ?? dialect;
    // Prisma 6 wants a URL in the schema, and 7 refuses one.
    const [engine, url] = load('prisma/package.json').version.startsWith('6')
      ? ['engineType = "client"', 'url = env("UNUSED")']
      : ['', ''];
    const generator = `generator client {\nprovider = "prisma-client-js"\noutput = "generated"\n${engine}\n}`;
    const schema = `${generator}\ndatasource db {\nprovider = "${provider}"\n${url}\n}\nmodel Unused {\nid Int @id\n}`;
    writeFileSync(join(place, 'schema.prisma'), schema);
    // The client needs no engine, and naming any program as one keeps Prisma from downloading it.
    const engines = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, PRISMA_QUERY_ENGINE_LIBRARY: process.execPath };
    const command = [load.resolve('prisma/build/index.js'), 'generate', '--schema', join(place, 'schema.prisma')];
    await succeed(process.execPath, command, { cwd: join(ROOT, folder), env: { ...engines, CHECKPOINT_DISABLE: '1' } });
    return load(join(place, 'generated')).PrismaClient;
  }
  const clients = {};
  async function prismaClient(dialect) {
    clients[dialect] ??= await generateClient(dialect);
    return clients[dialect];
  }
  return { load, prismaClient };
}
