import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import createKnex from 'knex';
import { DataSource, EntitySchema } from 'typeorm';
import { expect, it, onTestFinished, vi } from 'vitest';
import { allocatorFromKnex, withIds } from '../../src/orm/knex.js';
import { IS_MARIADB, onEach } from '../support/databases.js';
import { idframe, idframeJson, ROOT } from '../support/programs.js';
import { newDatabase, runAt } from './compare/world.js';

const STEPS = readFileSync(join(ROOT, 'docs/guides/move-a-live-table.md'), 'utf8').split(/^### /m).slice(1);

async function follow(step, database, url) {
  for (const [, language, only, code] of step.matchAll(/^```(sql|sh)(?: (\w+))?\n(.*?)^```/gms)) {
    if (only && only !== database) continue;
    if (language === 'sql') await runAt(url, ...code.split(';').filter((text) => text.trim()));
    else
      expect(await idframe(code.trim().split(' ').slice(2), { env: { IDFRAME_URL: url } })).toMatchObject({
        status: 0,
      });
  }
}

onEach(['postgres', 'mysql'], 'the guide to moving a live table', (_, database) => {
  async function setUp() {
    const { url, drop } = await newDatabase(database);
    onTestFinished(drop);
    await runAt(
      url,
      `CREATE TABLE orders (id ${database === 'postgres' ? 'bigserial' : 'bigint AUTO_INCREMENT'} PRIMARY KEY, code varchar(9) NOT NULL)`,
      'CREATE TABLE notes (order_id bigint, FOREIGN KEY (order_id) REFERENCES orders (id))',
    );
    return url;
  }

  it('goes there and back under load, with no failed insert and no row lost', async () => {
    const url = await setUp();
    const [failures, running] = [[], { old: [], new: [] }];
    const inserted = { old: 0, new: 0 };
    function start(code) {
      const knex = createKnex({
        client: database === 'postgres' ? 'pg' : 'mysql2',
        connection: url,
        pool: { min: 0, max: 2 },
      });
      const ids = allocatorFromKnex(knex, { timeoutMs: 60_000 });
      const db = code === 'new' && withIds(knex, { orders: ids.sequence('orders', { frameSize: 5, maxFrameSize: 5 }) });
      let wanted = true;
      const work = async () => {
        for (let count = 0; wanted && count < 20_000; count++) {
          const insert = db ? db.insert('orders', { code }) : knex('orders').insert({ code });
          await insert.then(
            () => inserted[code]++,
            (error) => failures.push(error.message),
          );
          await new Promise((resolve) => setTimeout(resolve, 2));
        }
      };
      const stopped = Promise.all([work(), work()]).then(() => Promise.all([ids.close(), knex.destroy()]));
      const stop = () => {
        wanted = false;
        return stopped;
      };
      onTestFinished(stop);
      running[code].push(stop);
    }
    /** Until each kind of code that runs has put in some more rows. */
    async function underLoad() {
      const before = { ...inserted };
      const isBusy = (code) => running[code].length === 0 || inserted[code] > before[code] + 25 || failures.length > 0;
      await vi.waitUntil(() => isBusy('old') && isBusy('new'), { timeout: 60_000 });
    }
    const doctor = () => idframeJson(['doctor', '--from', 'orders.id', '--url', url]);

    start('old');
    start('old');
    for (const step of STEPS) {
      await underLoad();
      await follow(step, database, url);
      if (!/^\d\. Deploy/.test(step)) continue;
      const [coming, going] = step.includes('uses the plugin\n') ? ['new', 'old'] : ['old', 'new'];
      while (running[going].length > 0) {
        start(coming);
        await underLoad();
        await running[going].pop()();
      }
      if (coming === 'new')
        expect((await doctor()).findings.filter(({ check, level }) => check === 'keys' && level === 'danger')).toEqual(
          [],
        );
    }
    await Promise.all(running.old.map((stop) => stop()));
    const [rows] = await runAt(
      url,
      'SELECT code, FLOOR(id / 1000000000) AS era, COUNT(*) AS n FROM orders GROUP BY 1, 2 ORDER BY 1, 2',
    );
    expect(failures).toEqual([]);
    expect(rows.map(({ code, era }) => `${code} ${era}`)).toEqual(['new 0', 'new 1', 'old 0', 'old 1', 'old 2']);
    expect(rows.reduce((sum, { n }) => sum + Number(n), 0)).toBe(inserted.old + inserted.new);
  });

  if (database !== 'mysql') return;
  it("keeps TypeORM's migration from dropping the key column", async () => {
    const url = await setUp();
    const columns = { id: { type: 'bigint', primary: true }, code: { type: 'varchar', length: 9 } };
    const entities = [new EntitySchema({ name: 'orders', columns })];
    const dataSource = await new DataSource({ type: IS_MARIADB ? 'mariadb' : 'mysql', url, entities }).initialize();
    onTestFinished(() => dataSource.destroy());
    const migration = async () =>
      (await dataSource.driver.createSchemaBuilder().log()).upQueries.map(({ query }) => query);
    expect(await migration()).toContain('ALTER TABLE `orders` DROP COLUMN `id`');
    await follow(STEPS[3], database, url);
    expect(await migration()).toEqual([]);
  });
});
