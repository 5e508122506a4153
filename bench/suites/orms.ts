import { generatePrismaClient } from '../../test/support/prisma.js';
import { alternate, enter, pin } from '../contender.js';
import { PRISMA_FOLDER } from '../contenders/orms.js';
import { type Bench, type Comparison, compare, figure, type Results } from '../results.js';

const ORMS = ['Knex', 'TypeORM', 'Sequelize', 'MikroORM', 'Prisma', 'Drizzle', 'Kysely'];

export async function orms({ url, query }: Bench): Promise<Results> {
  await query('CREATE TABLE orders (id integer PRIMARY KEY, item text NOT NULL)');
  generatePrismaClient(PRISMA_FOLDER, 'model Order {\n id Int @id\n item String\n @@map("orders")\n}');
  const comparisons: Comparison[] = [];
  for (const name of ORMS) {
    const [plugin, plain] = await Promise.all([
      enter('orms', name, { url, variant: 'plugin' }),
      enter('orms', name, { url }),
    ]);
    pin(0, plugin.pid, plain.pid);
    const samples = await alternate({ plugin, plain }, { amount: 10_000, rounds: 9, warmUp: 2, fillMs: 8000 });
    comparisons.push(
      compare('ms', figure(`10,000 rows, ${name}`, samples.plugin), figure('keys given, no plugin', samples.plain), {
        atMost: 1.05,
      }),
    );
  }
  return { comparisons };
}
