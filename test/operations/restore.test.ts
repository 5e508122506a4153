import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { createAllocator } from '../../src/index.js';
import { databaseOf, openApplicationDb } from '../../src/stress/application-db.js';
import { MariadbServer, mariadbProgram } from '../support/mariadb-server.js';
import { debianPostgres, PostgresServer } from '../support/postgres-server.js';
import { ROOT, succeed } from '../support/programs.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { serve } from '../support/service.js';
import { eventually, findProgram, PASSWORD, serverFolder } from '../support/system.js';

/** The guide's own line for that program. */
const inGuide = (program) =>
  new RegExp(`^${program} .*`, 'm').exec(readFileSync(join(ROOT, 'docs/guides/survive-a-restore.md'), 'utf8'))[0];

const DATABASES = [
  {
    need: 'pg_dump',
    found: debianPostgres(),
    start: () => PostgresServer.create({}, debianPostgres()),
    drop: 'DROP DATABASE IF EXISTS shop WITH (FORCE)',
    shell: ({ port }) =>
      `PATH=${debianPostgres()}/bin:$PATH; export PGHOST=127.0.0.1 PGPORT=${port} PGUSER=postgres PGPASSWORD=${PASSWORD}`,
    dump: 'pg_dump -Fc -f backup.dump shop',
    restores: [inGuide('pg_restore'), 'pg_restore --single-transaction -d shop backup.dump'],
  },
  {
    need: 'mysql',
    found: mariadbProgram && findProgram('mariadb-dump'),
    start: () => MariadbServer.create(),
    drop: 'DROP DATABASE IF EXISTS shop',
    shell({ url }) {
      const { port, username } = new URL(url);
      const login = `--no-defaults -h127.0.0.1 -P${port} -u${username} -p${PASSWORD}`;
      return `mariadb() { command mariadb ${login} "$@"; }; dump() { mariadb-dump ${login} "$@"; }`;
    },
    dump: 'dump --single-transaction shop > backup.sql',
    restores: Array(16).fill(inGuide('mariadb')),
  },
];

for (const { need, found, start, drop, shell, dump, restores } of DATABASES) {
  suiteNeedingProgram(need, found, `the guide's restore with ${need}, under traffic`, () => {
    let server;
    let admin;
    beforeAll(async () => {
      server = await start();
      admin = await openApplicationDb(databaseOf(server.url), 1);
    });
    afterAll(async () => {
      await admin.destroy();
      await server.destroy();
    });

    if (need === 'mysql') {
      it('adds no counter between the CREATE TABLE of a dump and its rows', async () => {
        const cwd = serverFolder('restore');
        onTestFinished(() => rmSync(cwd, { recursive: true }));
        const run = (line) => succeed('bash', ['-c', `${shell(server)}; ${line}`], { cwd });
        await admin.raw(drop).then(() => admin.raw('CREATE DATABASE shop'));
        const url = Object.assign(new URL(server.url), { pathname: '/shop' }).href;
        const start = () => serve(['--url', url, '--witness', `sqlite:${cwd}/witness.db`]);
        const [first, fresh] = [await start(), await start()];
        const draw = ({ call }, key) =>
          Promise.all(
            ['gapless', 'plain'].map(
              async (name) => (await call(`POST /v1/series/${name}/next?key=${key}`)).body.number,
            ),
          );
        for (const name of ['gapless', 'plain'])
          await first.call(`PUT /v1/series/${name}`, { body: { format: 'N{n}', gapless: name === 'gapless' } });
        expect(await draw(first, 'a')).toEqual(['N1', 'N1']);
        await run(dump);
        const lock = 'LOCK TABLES `idframe_series_counters`';
        const [head, tail] = readFileSync(join(cwd, 'backup.sql'), 'utf8').split(lock);
        writeFileSync(join(cwd, 'backup.sql'), `${head}DO SLEEP(1);\n${lock}${tail}`);
        const restoring = run(inGuide('mariadb'));
        await eventually(async () => (await admin.raw('SELECT 1 FROM shop.idframe_series_counters'))[0].length === 0);
        expect((await Promise.all([draw(fresh, 'b'), restoring]))[0]).not.toContain('N1');
      });
    }

    it.each([[['--auto-create']], [[]]])(
      'succeeds, repeats no ID, and needs nothing done afterwards, with %j',
      async (flags) => {
        const cwd = serverFolder('restore');
        onTestFinished(() => rmSync(cwd, { recursive: true }));
        const run = (line) => succeed('bash', ['-c', `${shell(server)}; ${line}`], { cwd });
        const empty = () => admin.raw(drop).then(() => admin.raw('CREATE DATABASE shop'));
        const url = Object.assign(new URL(server.url), { pathname: '/shop' }).href;
        const query = async (text) => {
          const db = await openApplicationDb(databaseOf(url), 1);
          return db.raw(text).finally(() => db.destroy());
        };
        await empty();
        for (const table of ['customers', 'orders']) await query(`CREATE TABLE ${table} (id BIGINT PRIMARY KEY)`);
        const service = await serve([
          '--url',
          url,
          '--witness',
          `sqlite:${cwd}/witness.db`,
          '--timeout',
          '1s',
          ...flags,
        ]);
        const client = createAllocator({ url: service.url, timeoutMs: 1500 });
        onTestFinished(() => client.close());
        const post = async (path, field) => {
          const { body } = await service.call(`POST /v1/${path}`);
          return body[field] ?? Promise.reject(new Error(body.detail));
        };
        await client.create('a');
        const draws = {
          a: () => post('sequences/a/frames?size=1', 'first'),
          ...Object.fromEntries(
            ['b', 'c'].map((name) => [name, async () => (await client.sequence(name).lease(1)).first]),
          ),
          series: () => client.series('t', { format: 'T{n}' }).next(),
          keyed: () => post(`series/t/next?key=${Math.random()}`, 'number'),
        };
        const issued = Object.fromEntries(Object.keys(draws).map((name) => [name, []]));
        let isRunning = true;
        const traffic = Object.entries(draws).map(async ([name, draw]) => {
          for (; isRunning; await sleep(3))
            await draw().then(
              (id) => issued[name].push(id),
              () => {},
            );
        });
        onTestFinished(() => {
          isRunning = false;
          return Promise.all(traffic);
        });
        const allDraw = () => {
          const before = Object.values(issued).map(({ length }) => length);
          return eventually(() => Object.values(issued).every(({ length }, at) => length > before[at] + 1));
        };

        await allDraw();
        await run(dump);
        for (const [round, restore] of restores.entries()) {
          await allDraw();
          // A dump is also loaded over the tables that it replaces.
          if (round < 2 || round % 2 === 0) await empty();
          // New names, and those that have no handle yet, must make no table either.
          if (round < 2)
            await Promise.all([
              service.call(`PUT /v1/sequences/new${round}`),
              service.call('POST /v1/sequences/d/next'),
            ]);
          await run(restore);
          await query('SELECT * FROM orders');
        }
        await allDraw();
        for (const ids of [issued.a, issued.b, issued.c, [...issued.series, ...issued.keyed]])
          expect(new Set(ids).size).toBe(ids.length);
        expect(service.output.stderr).toContain('"repaired":true');
      },
    );
  });
}
