import { once } from 'node:events';
import type { Knex } from 'knex';
import { messageOf } from '../../errors.js';
import { createAllocator } from '../../index.js';
import { declareSoleSqliteUser } from '../../stores/sqlite/hosts.js';
import { databaseOf, openApplicationDb } from '../application-db.js';
import { seededRandom } from '../random.js';
import { type Job, type Notice, numberIn, type Way, written } from './plan.js';

const ROLLBACK = new Error('rolled back');

const tell = (notice: Notice): void => void process.send?.(notice);

async function work({ plan, way, stem, seat, inserts }: Job): Promise<number> {
  const target = databaseOf(plan.url);
  const db = await openApplicationDb(target, plan.concurrency);
  const ids = createAllocator({ url: plan.url, table: stem, allowUnsafeDatabase: plan.allowUnsafeDatabase });
  const series = ids.series('invoice');
  const draws: Record<Way, (tx: Knex) => Promise<string>> = {
    'max-plus-one': async (tx) => written(numberIn((await tx(`${stem}_rows`).max({ top: 'doc_no' }))[0]?.top) + 1),
    async 'native-sequence'(tx) {
      const insert = tx(`${stem}_native`).insert({ client: seat });
      return written(Number(target.dialect === 'mysql' ? (await insert)[0] : (await insert.returning('id'))[0].id));
    },
    frames: () => series.next(),
    gapless: (tx) => series.next({ tx }),
  };
  // SQLite has one writer, so whatever is not that writer's own work comes before its transaction.
  const drawsFirst = target.dialect === 'sqlite' && way !== 'gapless';
  const random = seededRandom(plan.seed, seat);
  let [left, rolledBack] = [inserts, 0];

  async function insertOne(): Promise<void> {
    const early = drawsFirst ? await draws[way](db) : undefined;
    try {
      await db.transaction(async (tx) => {
        await tx(`${stem}_rows`).insert({ doc_no: early ?? (await draws[way](tx)), client: seat });
        if (random() < plan.rollback) throw ROLLBACK;
      });
    } catch (error) {
      if (error !== ROLLBACK) throw error;
      rolledBack++;
      left++;
    }
  }

  try {
    await series.ready();
    tell({ type: 'ready' });
    await once(process, 'message');
    const worker = async (): Promise<void> => {
      while (left > 0) {
        left--;
        await insertOne();
      }
    };
    await Promise.all(Array.from({ length: plan.concurrency }, worker));
    return rolledBack;
  } finally {
    left = Number.NEGATIVE_INFINITY;
    await Promise.all([ids.close(), db.destroy()]);
  }
}

declareSoleSqliteUser();
// Ctrl-C reaches the whole process group, and it is for the runner to stop its clients.
process.on('SIGINT', () => {}).on('disconnect', () => process.exit());
process.once('message', (job: Job) =>
  work(job).then(
    (rolledBack) => tell({ type: 'done', rolledBack }),
    (error: unknown) => tell({ type: 'failed', message: messageOf(error) }),
  ),
);
