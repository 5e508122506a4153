import { expect, it } from 'vitest';
import { runAt } from '../orm/compare/world.js';
import { onEach } from '../support/databases.js';
import { duplicatesIn } from '../support/ids.js';
import { eventually } from '../support/system.js';
import { RELEASES } from './install.js';
import { emptyDatabase, folderOf, outputOf, start, withReleases } from './run.js';

async function draw(version, url, settings = {}) {
  return JSON.parse(await outputOf(version, 'parts/draw', url, { args: [JSON.stringify(settings)] }));
}

/** The first writes alone, and then both versions do at once, twice each. */
async function upgrade(url, first, others) {
  const before = await draw(first.version, url, first);
  const during = await Promise.all([...others, ...others].map((each) => draw(each.version, url, each)));
  return [before, ...during].flat();
}

withReleases('a released process and one of today', () => {
  onEach(['sqlite', 'postgres', 'mysql'], 'share', (_, database) => {
    const cases = [
      ...RELEASES.map((release) => [release, 'sequences', {}]),
      ['ac44963', 'series', { series: true }],
      ['ac44963', 'marks', { witness: true }],
    ];
    it.each(cases)('what %s wrote: %s', async (release, _, settings) => {
      const url = await emptyDatabase(database);
      const witness = settings.witness && (await emptyDatabase('sqlite'));
      const [old, today] = [release, 'today'].map((version) => ({ ...settings, witness, version }));
      const ids = await upgrade(url, old, [old, today]);
      expect([ids.length, duplicatesIn(ids)]).toEqual([600, 0]);
    });
  });

  onEach(['sqlite', 'postgres', 'mysql'], 'do not share', (_, database) => {
    it('a series with a new option, which ac44963 refuses; its own series go on, with keys too', async () => {
      const url = await emptyDatabase(database);
      const run = async (version, ...args) => JSON.parse(await outputOf(version, 'parts/new-options', url, { args }));
      expect(await run('ac44963', 'plain')).toEqual(['P1']);
      expect(await run('today', 'define')).toEqual(['P2', 'P2']);
      const [plain, ...others] = await run('ac44963', 'draw');
      expect([plain, others.length, new Set(others)]).toEqual(['P3', 9, new Set(['INVALID_ARGUMENT'])]);
    });
  });

  onEach(['postgres'], 'from Knex share', () => {
    const afterCreate = 'SET search_path = sales';
    const SETTINGS = [
      ['sales.orders', {}],
      ['orders', { searchPath: ['public', 'sales'] }],
      ['orders', { searchPath: ['tenant', 'sales'] }],
      ['orders', { afterCreate }],
      ['plans', { searchPath: ['tenant', 'public'] }],
    ];
    async function withSchemas() {
      const url = await emptyDatabase('postgres');
      const tables = ['sales.orders', 'plans'].map((table) => `CREATE TABLE ${table} (id bigint PRIMARY KEY)`);
      await runAt(url, 'CREATE SCHEMA sales', 'CREATE SCHEMA tenant', ...tables);
      return url;
    }

    it.each(RELEASES.flatMap((release) => SETTINGS.map((each) => [release, ...each])))(
      'the row that %s placed for %s with %j',
      async (release, table, knex) => {
        const [old, today] = [release, 'today'].map((version) => ({ version, table, knex }));
        expect(duplicatesIn(await upgrade(await withSchemas(), old, [old, today]))).toBe(0);
      },
    );

    it.each(SETTINGS)("today's row for %s with %j, with ac44963", async (table, knex) => {
      const [old, today] = ['ac44963', 'today'].map((version) => ({ version, table, knex }));
      expect(duplicatesIn(await upgrade(await withSchemas(), today, [old, today]))).toBe(0);
    });

    it('a sequence that ac44963 makes at the same moment', async () => {
      const folder = folderOf('ac44963');
      expect(await outputOf('today', 'parts/knex-race', await withSchemas(), { args: [folder] })).toBe('0 0 0\n');
    });

    it('the two rows that ac44963 made for one name, whichever the other process uses', async () => {
      const url = await withSchemas();
      const settings = { table: 'sales.orders', knex: {}, insert: false };
      const [viaKnex, plain] = [{ ...settings, version: 'ac44963' }, { version: 'ac44963' }];
      expect(duplicatesIn([await draw('ac44963', url, viaKnex), await draw('ac44963', url, plain)].flat())).toBe(120);
      for (const other of [viaKnex, plain]) {
        const both = await Promise.all([draw('today', url, settings), draw(other.version, url, other)]);
        expect(duplicatesIn(both.flat())).toBe(0);
      }
    });
  });

  onEach(['sqlite'], 'work as service and client', () => {
    it.each(
      RELEASES.flatMap((release) => [
        [release, 'today'],
        ['today', release],
      ]),
    )('%s serves %s', async (server, client) => {
      const { output } = start(server, 'parts/serve', await emptyDatabase('sqlite'));
      const [url] = await eventually(() => /http:\/\/127\.0\.0\.1:\d+/.exec(output.stderr));
      const firsts = JSON.parse(await outputOf(client, 'parts/many', url));
      expect(firsts).toEqual(firsts.map((_, index) => (index + 1) * 1000));
    });
  });
});
