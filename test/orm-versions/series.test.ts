import { itDrawsGaplessly } from '../series/caller-rules.js';
import { packagesIn } from '../series/packages.js';
import { onEach } from '../support/databases.js';

const ORMS = ['Knex', 'TypeORM', 'Sequelize', 'MikroORM', 'Prisma', 'Drizzle', 'Kysely'];

/** Of the newest releases, only the pairs that `npm test` has no driver for. */
const PAIRS = {
  oldest: { postgres: [...ORMS, 'postgres.js', 'pg-promise'], mysql: ORMS, sqlite: [...ORMS, 'Drizzle with libSQL'] },
  newest: {
    postgres: ['Kysely'],
    mysql: ['MikroORM', 'Prisma'],
    sqlite: ['Sequelize', 'MikroORM', 'Prisma'],
    mssql: ['MikroORM', 'Prisma'],
  },
  'newer-node': { postgres: ['MikroORM'], mysql: ['MikroORM'] },
};

const set = process.env.IDFRAME_TEST_ORMS;
const packages = {
  ...packagesIn(`test/orm-versions/${set}`),
  sqlite3: () => packagesIn('test/orm-versions/oldest').load('sqlite3'),
  mikroSqlite: set === 'oldest' ? 'sqlite' : 'libsql',
};

onEach(Object.keys(PAIRS[set]), 'a gapless series', (sandbox, database) => {
  for (const name of PAIRS[set][database]) itDrawsGaplessly(name, database, sandbox, packages);
});
