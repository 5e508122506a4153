import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { newDatabase } from '../orm/compare/world.js';
import { databaseWithOwnTables, OWN_TABLES } from '../orm/own-tables.js';
import { HOME } from '../orm/versions.js';
import { allocator, onEach } from '../support/databases.js';
import { launch, ROOT } from '../support/programs.js';

const KITS = {
  postgres: { dialect: 'postgresql', core: 'pg', integer: 'integer' },
  mysql: { dialect: 'mysql', core: 'mysql', integer: 'int' },
  sqlite: { dialect: 'sqlite', core: 'sqlite', integer: 'integer' },
};

onEach(Object.keys(KITS), 'drizzle-kit push --force', (_, database) => {
  async function push(db, filter) {
    // With a table to create as well, it would ask whether that is one of the others renamed.
    await db.sql(`CREATE TABLE orders (id ${KITS[database].integer} NOT NULL)`);
    const { dialect, core, integer } = KITS[database];
    const cwd = join(HOME, `build/drizzle-${database}`);
    mkdirSync(cwd, { recursive: true });
    writeFileSync(
      join(cwd, 'schema.ts'),
      `import { ${core}Table, ${integer} } from 'drizzle-orm/${core}-core';
      export const orders = ${core}Table('orders', { id: ${integer}().notNull() });`,
    );
    const url = db.url.replace('sqlite:', 'file:');
    writeFileSync(
      join(cwd, 'drizzle.config.ts'),
      `import { KEEP_TABLES } from ${JSON.stringify(join(ROOT, 'dist/cjs/orm/drizzle.js'))};
      export default { dialect: '${dialect}', schema: 'schema.ts', ${filter} dbCredentials: { url: ${JSON.stringify(url)} } };`,
    );
    const args = [join(HOME, 'node_modules/drizzle-kit/bin.cjs'), 'push', '--force'];
    return (await launch(process.execPath, args, { cwd }).finished).status;
  }

  if (database !== 'mysql') {
    it.each([
      ['drops the counters when nothing keeps them', '', ['orders']],
      ['keeps them with KEEP_TABLES', 'tablesFilter: [KEEP_TABLES],', [...OWN_TABLES, 'orders']],
    ])('%s', async (_, filter, expected) => {
      const db = await databaseWithOwnTables(database);
      expect([await push(db, filter), await db.tables()]).toEqual([0, expected]);
    });
    return;
  }

  it("stops at the counters' CHECK, and drops nothing", async () => {
    const db = await databaseWithOwnTables(database);
    expect([await push(db, 'tablesFilter: [KEEP_TABLES],'), await db.counter()]).toEqual([1, 5000]);
  });

  it('works where the counters have a database of their own', async () => {
    const [db, other] = [await databaseWithOwnTables(database), await newDatabase(database)];
    onTestFinished(other.drop);
    await db.sql(...OWN_TABLES.map((table) => `RENAME TABLE ${table} TO ${other.name}.${table}`));
    expect([await push(db, ''), await db.tables()]).toEqual([0, ['orders']]);
    expect(
      await allocator({ url: db.url, table: `${other.name}.idframe_sequences` })
        .sequence('orders')
        .next(),
    ).toBe(5000);
  });
});
