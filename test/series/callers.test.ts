import { onEach } from '../support/databases.js';
import { itDrawsGaplessly } from './caller-rules.js';
import { packagesIn } from './packages.js';

/** The other pairs need drivers that the root package leaves out, and are in test/orm-versions. */
const PAIRS = {
  postgres: [
    'pg',
    'postgres.js',
    'pg-promise',
    'Knex',
    'TypeORM',
    'Sequelize',
    'MikroORM',
    'Prisma',
    'Drizzle',
    'Kysely',
  ],
  pgbouncer: ['pg'],
  mysql: [
    'mysql2',
    'mysql2 with callbacks',
    'mysql2 as on MySQL',
    'mariadb',
    'mariadb with callbacks',
    'mysql',
    'Knex',
    'TypeORM',
    'Sequelize',
    'Drizzle',
    'Kysely',
  ],
  sqlite: ['better-sqlite3', 'Knex', 'TypeORM', 'Drizzle', 'Kysely'],
  mssql: ['mssql', 'Knex', 'TypeORM', 'Sequelize', 'Kysely'],
  oracle: ['oracledb', 'Knex', 'TypeORM', 'Sequelize'],
};

onEach(Object.keys(PAIRS), 'a gapless series', (sandbox, database) => {
  for (const name of PAIRS[database]) itDrawsGaplessly(name, database, sandbox, packagesIn('.'));
});
