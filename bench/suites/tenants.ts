import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createAllocator } from 'idframe';
import { PostgresServer } from '../../test/support/postgres-server.js';
import { TcpProxy } from '../../test/support/tcp-proxy.js';
import { alternate, enter, measureOnce } from '../contender.js';
import { type Burst, TENANT_TABLE } from '../contenders/tenants.js';
import { type Bench, compare, figure, type Results, type Table } from '../results.js';

const LINEAR = 1.25;
const CAPACITY = 3000;

async function farAway(url: string): Promise<Table> {
  const proxy = await TcpProxy.to(Number(new URL(url).port));
  proxy.delayMs = 20;
  const run = (stem: string): Promise<Burst> =>
    measureOnce('tenants', 'burst', { url: proxy.through(url), variant: `${stem} 4000` }, 5000);
  const bursts = { existing: await run('tenant'), new: await run('newcomer') };
  await proxy.close();
  return {
    title: '5,000 sequences at once, 20 ms away, with timeoutMs 4000, are all served',
    rows: [
      ['rows', 'served', 'ms'],
      ...Object.entries(bursts).map(([rows, { served, ms }]) => [rows, served, Math.round(ms)]),
    ],
    met: Object.values(bursts).every(({ served }) => served === 5000),
  };
}

async function tenfold(url: string): Promise<Table> {
  const run = async (count: number): Promise<number[]> => {
    const { served, ms, residentBytesEach } = await measureOnce<Burst>(
      'tenants',
      'burst',
      { url, variant: 'tenant 60000' },
      count,
    );
    return [count, served, (ms * 1000) / count, residentBytesEach].map(Math.round);
  };
  const [few, many] = [await run(10_000), await run(100_000)];
  return {
    title: 'Sequences at once take linear time and memory',
    rows: [['sequences', 'served', 'µs each', 'peak resident bytes each'], few, many],
    met: many.every((value, column) => (column < 2 ? value === 100_000 : value <= (few[column] ?? 0) * LINEAR)),
  };
}

/** A trigger slows the table down, so that the database is the limit and not this process. */
async function overload({ url, query }: Bench): Promise<Table> {
  await query(`CREATE FUNCTION slowly() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.001); RETURN NEW; END';
    CREATE TRIGGER slowly BEFORE UPDATE ON ${TENANT_TABLE} FOR EACH ROW EXECUTE FUNCTION slowly()`);
  const run = (stem: string, timeoutMs: number, count: number): Promise<Burst> =>
    measureOnce('tenants', 'burst', { url, variant: `${stem} ${timeoutMs}` }, count);
  const unhurried = await run('unhurried', 60_000, 15_000);
  const timeoutMs = Math.round((unhurried.ms * CAPACITY) / unhurried.served);
  const rows = [];
  for (const factor of [2, 5, 10]) {
    const { served } = await run(`overload${factor}`, timeoutMs, CAPACITY * factor);
    rows.push([CAPACITY * factor, timeoutMs, served]);
  }
  await query(`DROP TRIGGER slowly ON ${TENANT_TABLE}`);
  return {
    title: 'Of more new sequences at once than the 3,000 that fit within timeoutMs, at least 2,100 are served',
    rows: [['asked', 'timeoutMs', 'served'], ...rows],
    met: rows.every(([, , served = 0]) => served >= 0.7 * CAPACITY),
  };
}

export async function tenants({ url, query }: Bench): Promise<Results> {
  const ids = createAllocator({ url, table: TENANT_TABLE });
  await ids.create('first').finally(() => ids.close());
  await query(
    `INSERT INTO ${TENANT_TABLE} SELECT 'tenant-' || n, 1 FROM generate_series(1, 100000) n; ANALYZE ${TENANT_TABLE}`,
  );
  const contenders = {
    ours: await enter('tenants', 'firstIds', { url }),
    each: await enter('tenants', 'updateEach', { url }),
  };
  const { ours, each } = await alternate(contenders, { amount: 10_000, rounds: 5, warmUp: 1 });
  const work = figure('first IDs of 10,000 sequences at once', ours);
  return {
    comparisons: [compare('a second', work, figure('`pg`, one prepared UPDATE each', each), { atLeast: 6 })],
    tables: [await farAway(url), await tenfold(url), await overload({ url, query })],
  };
}

/** On a server of its own, which asks for no password. */
export async function coldStart(): Promise<Results> {
  const server = await PostgresServer.create();
  try {
    writeFileSync(join(server.folder, 'data/pg_hba.conf'), 'host all all 127.0.0.1/32 trust\n');
    await server.query('SELECT pg_reload_conf()');
    await server.query('CREATE SEQUENCE cold');
    const { url } = server;
    const contenders = {
      ours: await enter('tenants', 'coldStart', { url }),
      native: await enter('tenants', 'coldStart', { url, variant: 'nextval' }),
    };
    const { ours, native } = await alternate(contenders, { amount: 1, rounds: 101, warmUp: 30 });
    const trips = async (table: string): Promise<number> => {
      const proxy = await TcpProxy.to(server.port);
      const ids = createAllocator({ url: proxy.through(url), table });
      await ids.sequence('first').next();
      const { roundTrips } = proxy;
      await Promise.all([ids.close(), proxy.close()]);
      return roundTrips;
    };
    const [newTable, existing] = [await trips('fresh'), await trips('fresh')];
    const rows = [
      ['from', 'round trips', 'at most'],
      ['a row that exists', existing, 4],
      ['a new table', newTable, 8],
    ];
    return {
      comparisons: [
        compare('ms', figure("a new allocator's first ID", ours), figure('a new connection and `nextval`', native)),
      ],
      tables: [
        { title: "A new allocator's first ID, the TLS probe included", rows, met: existing <= 4 && newTable <= 8 },
      ],
    };
  } finally {
    await server.destroy();
  }
}
