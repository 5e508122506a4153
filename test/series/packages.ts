import { createRequire } from 'node:module';
import { join } from 'node:path';
import { generatePrismaClient } from '../support/prisma.js';
import { ROOT } from '../support/programs.js';

/** The ORMs that a folder of the project finds, which are the root's where it has none of its own. */
export function packagesIn(folder: string) {
  const load = createRequire(join(ROOT, folder, 'package.json'));

  function generateClient(dialect) {
    const place = join(ROOT, folder, 'build', `prisma-series-${dialect}`);
    const provider = { postgres: 'postgresql', mssql: 'sqlserver' }[dialect] ?? dialect;
    generatePrismaClient(place, 'model Unused {\nid Int @id\n}', { provider });
    return load(join(place, 'generated')).PrismaClient;
  }
  const clients = {};
  function prismaClient(dialect) {
    clients[dialect] ??= generateClient(dialect);
    return clients[dialect];
  }
  return { load, prismaClient };
}
