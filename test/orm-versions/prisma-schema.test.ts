import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { databaseWithOwnTables, OWN_TABLES } from '../orm/own-tables.js';
import { HOME } from '../orm/versions.js';
import { PRISMA_ENV, prismaOf, writePrismaSchema } from '../support/prisma.js';
import { launch, ROOT } from '../support/programs.js';

const ORDER = 'model Order {\n id Int @id @default(dbgenerated())\n @@map("orders")\n}';
const IN_DOCS = readFileSync(join(ROOT, 'docs/reference/orms.md'), 'utf8').match(/(?<='public\.)idframe_\w+/g);

// Prisma 6 has a schema engine in WebAssembly, which can read SQLite's catalog. Every other would be a download.
it.each([
  ['drops the counters when nothing keeps them', [], ['orders']],
  ['keeps the external tables that the docs list', IN_DOCS, [...OWN_TABLES, 'orders']],
])('prisma db push --accept-data-loss %s', async (_, external, expected) => {
  const db = await databaseWithOwnTables('sqlite');
  const folder = join(HOME, 'build/prisma-push');
  writePrismaSchema(folder, ORDER, { provider: 'sqlite' });
  writeFileSync(
    join(folder, 'prisma.config.ts'),
    `import { PrismaLibSQL } from '@prisma/adapter-libsql';
    export default {
      schema: 'schema.prisma',
      experimental: { adapter: true, externalTables: true },
      tables: { external: ${JSON.stringify(external)} },
      adapter: async () => new PrismaLibSQL({ url: ${JSON.stringify(db.url.replace('sqlite:', 'file:'))} }),
    };`,
  );
  const args = [prismaOf(folder).program, 'db', 'push', '--accept-data-loss', '--skip-generate'];
  // With an adapter, it lingers after its work is done.
  const { output } = launch(process.execPath, args, { cwd: folder, env: PRISMA_ENV });
  await vi.waitFor(() => expect(output.stdout, output.stderr).toContain('now in sync'), { timeout: 60_000 });
  expect(await db.tables()).toEqual(expected);
});
