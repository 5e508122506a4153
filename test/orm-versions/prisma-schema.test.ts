import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { databaseWithOwnTables, OWN_TABLES } from '../orm/own-tables.js';
import { HOME } from '../orm/versions.js';
import { onEach } from '../support/databases.js';
import { runPrisma, writePrismaSchema } from '../support/prisma.js';

const ORDER = 'model Order {\n id Int @id @default(dbgenerated())\n @@map("orders")\n}';

// Prisma 6 has a schema engine in WebAssembly, which works through these two adapters. Prisma 7 downloads its own.
const ADAPTERS = {
  postgres: (url) => `new (await import('@prisma/adapter-pg')).PrismaPg({ connectionString: ${JSON.stringify(url)} })`,
  sqlite: (url) =>
    `new (await import('@prisma/adapter-libsql')).PrismaLibSQL({ url: ${JSON.stringify(url.replace('sqlite:', 'file:'))} })`,
};

onEach(Object.keys(ADAPTERS), 'prisma db push --accept-data-loss', (_, database) => {
  const external = OWN_TABLES.map((table) => (database === 'postgres' ? `public.${table}` : table));

  it.each([
    ['drops the counters when nothing keeps them', [], ['orders']],
    ['keeps them as external tables', external, [...OWN_TABLES, 'orders']],
  ])('%s', async (_, tables, expected) => {
    const db = await databaseWithOwnTables(database);
    const folder = join(HOME, `build/prisma-push-${database}`);
    writePrismaSchema(folder, ORDER, { provider: database === 'postgres' ? 'postgresql' : database });
    writeFileSync(
      join(folder, 'prisma.config.ts'),
      `export default { schema: 'schema.prisma', experimental: { adapter: true, externalTables: true },
        tables: { external: ${JSON.stringify(tables)} }, adapter: async () => ${ADAPTERS[database](db.url)} };`,
    );
    runPrisma(folder, ['db', 'push', '--accept-data-loss', '--skip-generate']);
    expect(await db.tables()).toEqual(expected);
  });
});
