import { vi } from 'vitest';
// In one file, because a grammar takes long to start in each process.
import '../orm/compare/knex.test.js';
import '../orm/compare/kysely.test.js';
import '../orm/compare/mikro-orm.test.js';
import '../orm/compare/prisma.test.js';
import '../orm/compare/sequelize.test.js';
import '../orm/compare/typeorm.test.js';
import './known-faults.js';
import './series.js';

vi.mock('../orm/compare/compare.js', async (original) => {
  const real = await original();
  const { itIsRecorded } = await import('./recorded-scenarios.js');
  function compare(title, databases, open, scenarios) {
    for (const database of databases.filter((name) => name === 'mssql' || name === 'oracle'))
      itIsRecorded(title, database, open, real.scenariosOn(database, scenarios));
  }
  return { ...real, compare };
});
