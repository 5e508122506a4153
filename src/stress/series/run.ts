import { type ChildProcess, fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { Knex } from 'knex';
import { createAllocator } from '../../index.js';
import { databaseOf, openApplicationDb, schemaOf } from '../application-db.js';
import {
  FORMAT,
  type Job,
  type Notice,
  numberIn,
  type SeriesOutcome,
  type SeriesPlan,
  type SeriesRun,
  WAYS,
  type Way,
} from './plan.js';

/** Numbers invoices in each way, with every number of clients. However it ends, its processes and tables are gone. */
export async function runSeriesStress(
  plan: SeriesPlan,
  signal: AbortSignal,
  onRun: (way: Way, clients: number) => void,
  wanted: readonly Way[] = WAYS,
): Promise<SeriesOutcome> {
  // SQLite has no sequence: its own numbering is a MAX + 1 under the lock of the whole file.
  const ways = wanted.filter((way) => way !== 'native-sequence' || databaseOf(plan.url).dialect !== 'sqlite');
  const runs: SeriesRun[] = [];
  for (const way of ways) {
    for (const clients of plan.clients) {
      signal.throwIfAborted();
      onRun(way, clients);
      runs.push(await runOnce(plan, way, clients, signal));
    }
  }
  return { runs, ...judge(runs, plan.inserts) };
}

export function judge(runs: SeriesRun[], inserts: number): Omit<SeriesOutcome, 'runs'> {
  const failed = runs.find(
    ({ strategy, committed, repeated, missing }) =>
      committed !== inserts ||
      (strategy === 'frames' && repeated > 0) ||
      (strategy === 'gapless' && repeated + missing > 0),
  );
  const verdict = failed
    ? `FAILED: ${failed.strategy} with ${failed.clients} client(s) committed ${failed.committed} of ${inserts} rows, with ${failed.repeated} numbers repeated and ${failed.missing} missing.`
    : `The gapless series numbered its rows from 1 to ${inserts.toLocaleString('en-US')}, with none repeated and none missing.`;
  return { passed: !failed, verdict };
}

async function runOnce(plan: SeriesPlan, way: Way, clients: number, signal: AbortSignal): Promise<SeriesRun> {
  const target = databaseOf(plan.url);
  const schema = schemaOf(plan.url);
  const stem = `${schema ? `${schema}.` : ''}idframe_stress_${randomBytes(5).toString('hex')}`;
  const ids = createAllocator({ url: plan.url, table: stem, allowUnsafeDatabase: plan.allowUnsafeDatabase });
  const options = way === 'gapless' ? { gapless: true } : { frameSize: plan.frameSize };
  // A SQLite file is for idframe to make.
  await ids.createSeries('invoice', { format: FORMAT, ...options }).finally(() => ids.close());
  const db = await openApplicationDb(target, 1);
  try {
    await createTables(db, stem);
    const jobs = Array.from({ length: clients }, (_, seat) => {
      const inserts = Math.floor((plan.inserts + seat) / clients);
      return { plan, way, stem, seat, inserts };
    });
    const { rolledBack, seconds } = await runClients(jobs, signal);
    // Counted by the database, so that the verdict rests on nothing that is under test.
    const [found = {}] = await db(`${stem}_rows`)
      .count({ total: '*' })
      .countDistinct({ different: 'doc_no' })
      .max<Record<string, unknown>[]>({ top: 'doc_no' });
    const [committed, different] = [Number(found.total), Number(found.different)];
    const [repeated, missing] = [committed - different, numberIn(found.top) - different];
    const insertsPerSecond = Math.round(committed / seconds);
    return { strategy: way, clients, committed, rolledBack, repeated, missing, insertsPerSecond };
  } finally {
    // Knex quotes its names, and idframe leaves its own to Oracle's upper case.
    const own = (name: string): string => (target.dialect === 'oracle' ? name.toUpperCase() : name);
    try {
      for (const table of [
        `${stem}_rows`,
        `${stem}_native`,
        ...['', '_counters', '_keys'].map((suffix) => own(`${stem}_series${suffix}`)),
      ])
        await db.schema.dropTableIfExists(table);
    } finally {
      await db.destroy();
    }
  }
}

/** The number has no unique index, so that a repeat is stored and can be counted. */
async function createTables(db: Knex, stem: string): Promise<void> {
  await db.schema.createTable(`${stem}_rows`, (table) => {
    // Managed MySQL and Group Replication refuse a table with no primary key.
    table.increments('id');
    table.string('doc_no', 20).notNullable().index();
    table.integer('client').notNullable();
  });
  await db.schema.createTable(`${stem}_native`, (table) => {
    table.increments('id');
    table.integer('client').notNullable();
  });
}

function nextNotice(child: ChildProcess): Promise<Notice> {
  return new Promise((resolve, reject) => {
    child.once('message', (notice: Notice) =>
      notice.type === 'failed' ? reject(new Error(`A client failed: ${notice.message}`)) : resolve(notice),
    );
    child.once('exit', (code, signal) => reject(new Error(`A client ended with ${signal ?? `status ${code}`}.`)));
  });
}

async function runClients(jobs: Job[], signal: AbortSignal): Promise<{ rolledBack: number; seconds: number }> {
  signal.throwIfAborted();
  const children = jobs.map(() =>
    fork(new URL('./client.js', import.meta.url), { stdio: ['ignore', 'ignore', 'inherit', 'ipc'], execArgv: [] }),
  );
  const exits = children.map((child) => once(child, 'exit').catch(() => {}));
  const stop = (): void => {
    for (const child of children) child.kill('SIGKILL');
  };
  const askAll = (orders: (Job | 'go')[]): Promise<Notice[]> =>
    Promise.all(
      children.map((child, seat) => {
        child.send(orders[seat] ?? 'go', () => {});
        return nextNotice(child);
      }),
    );
  signal.addEventListener('abort', stop);
  try {
    await askAll(jobs);
    const startedAt = performance.now();
    const notices = await askAll(jobs.map(() => 'go'));
    const rolledBack = notices.reduce((sum, notice) => sum + (notice.type === 'done' ? notice.rolledBack : 0), 0);
    return { rolledBack, seconds: (performance.now() - startedAt) / 1000 };
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    signal.removeEventListener('abort', stop);
    stop();
    await Promise.all(exits);
  }
}
