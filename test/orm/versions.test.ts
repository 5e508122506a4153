import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { getTableName } from 'drizzle-orm';
import knex from 'knex';
import { Kysely } from 'kysely';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { expect, it } from 'vitest';
import { onEach, tempFolder } from '../support/databases.js';
import { ROOT, succeed } from '../support/programs.js';
import { load, SET } from './versions.js';

it.runIf(SET === 'oldest')('the oldest versions are the ones under test', () => {
  expect([knex, DataSource, Sequelize]).toEqual([load('knex'), load('typeorm').DataSource, load('sequelize')]);
  expect([Sequelize.version, DataSource === load('typeorm', ROOT).DataSource]).toEqual(['6.1.0', false]);
  expect('startTransaction' in Kysely.prototype).toBe(false);
  expect(getTableName).not.toBe(load('drizzle-orm', ROOT).getTableName);
});

const run = (source, cwd = ROOT) => succeed(process.execPath, ['--input-type=module', '-e', source], { cwd });

it.runIf(!SET)(
  'an ORM that lacks what its plugin needs is refused with its version and the supported ones',
  async () => {
    const cwd = tempFolder();
    for (const [name, version] of [
      ['typeorm', '0.2.45'],
      ['knex', '0.21.0'],
      ['@mikro-orm/core', '5.9.8'],
      ['kysely', '0.1.0'],
    ]) {
      mkdirSync(join(cwd, 'node_modules', name), { recursive: true });
      writeFileSync(join(cwd, 'node_modules', name, 'package.json'), JSON.stringify({ version }));
    }
    const output = await run(
      `const plugin = (name) => import(${JSON.stringify(join(ROOT, 'dist/orm/'))} + name + '.js');
    const tell = (error) => console.log(error.message);
    await plugin('typeorm').then(({ useIds }) => useIds({ isConnected: true }, [])).catch(tell);
    await plugin('knex').then(({ withIds }) => withIds({ client: { config: {} }, queryBuilder: () => ({}) }, {})).catch(tell);
    await plugin('mikro-orm').then(({ useIds }) => useIds({}, [])).catch(tell);
    await plugin('kysely').then(({ withIds }) => withIds({}, {})).catch(tell);
    await plugin('sequelize').then(({ useIds }) => useIds(new class { static version = '7.0.0' }(), [])).catch(tell);
    await plugin('prisma').then(({ withIds }) => withIds({})({ _clientVersion: '4.16.2' })).catch(tell);`,
      cwd,
    );
    expect(output.trim().split('\n')).toEqual(
      [
        /TypeORM 0.3 and 1.*typeorm 0.2.45/,
        /Knex 2 and 3.*knex 0.21.0/,
        /MikroORM 6 and 7.*core 5.9.8/,
        /Kysely 0.27 to 0.29.*kysely 0.1.0/,
        /Sequelize 6.*sequelize 7.0.0/,
        /Prisma 6 and 7.*client 4.16.2/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
  },
);

onEach(SET ? [] : ['postgres'], 'a plugin that is loaded both ways', (sandbox) => {
  it('patches its ORM once, and serves the bindings of both', async () => {
    const url = JSON.stringify((await sandbox()).url);
    const output = await run(`
    import { createRequire } from 'node:module';
    import { MikroORM, EntitySchema as MikroSchema, EventManager } from '@mikro-orm/postgresql';
    import { Model, Sequelize } from 'sequelize';
    import { DataSource, EntitySchema, InsertQueryBuilder } from 'typeorm';
    import { createAllocator, memoryStore } from 'idframe';
    const require = createRequire(process.cwd() + '/');
    const ids = createAllocator({ store: memoryStore() });
    const id = { type: 'integer', primary: true, autoincrement: false };
    const entities = ['a', 'b'].map((name) => new EntitySchema({ name, columns: { id } }));
    const dataSource = await new DataSource({ type: 'better-sqlite3', database: ':memory:', entities, synchronize: true }).initialize();
    const sequelize = new Sequelize(${url});
    const orm = MikroORM.initSync({ clientUrl: ${url}, entities: ['a', 'b'].map((name) => new MikroSchema({ name, properties: { id } })) });
    for (const name of ['a', 'b']) sequelize.define(name, { id: { type: 'integer', primaryKey: true } });
    for (const [name, instance, patched] of [
      ['typeorm', dataSource, () => InsertQueryBuilder.prototype.execute],
      ['sequelize', sequelize, () => Model.prototype.save],
      ['mikro-orm', orm, () => EventManager.prototype.dispatchEvent],
    ]) {
      const original = patched();
      (await import('idframe/' + name)).useIds(instance, [['a', ids.sequence('a')]]);
      const once = patched();
      require('idframe/' + name).useIds(instance, [['b', ids.sequence('b', { start: 70 })]]);
      console.log(name, once !== original, patched() === once);
    }
    console.log((await dataSource.manager.save('a', {})).id, (await dataSource.manager.save('b', {})).id);
    await Promise.all([orm.close(), sequelize.close()]);`);
    expect(output).toBe('typeorm true true\nsequelize true true\nmikro-orm true true\n1 70\n');
  });
});
