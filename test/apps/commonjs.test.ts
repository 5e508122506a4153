import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { blocksOf } from '../docs/pages.js';
import { newDatabase, runAt } from '../orm/compare/world.js';
import { onEach } from '../support/databases.js';
import { launch, ROOT, succeed } from '../support/programs.js';
import { apps, folderIn } from './apps.js';

const tool = (app, name) => join(app, 'node_modules/.bin', name);

/** As in a new NestJS project. */
const compilerOptions = {
  module: 'commonjs',
  target: 'es2021',
  strict: true,
  skipLibCheck: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

async function jest(app, files, env) {
  const cwd = folderIn(app, { 'package.json': '{}', ...files });
  const { status, stderr } = await launch(tool(app, 'jest'), [], { cwd, env }).finished;
  expect(stderr).not.toMatch(/did not exit|torn down/);
  expect([status, stderr]).toEqual([0, expect.stringMatching(/Tests: +(\d) passed, \1 total/)]);
}

onEach(['postgres'], 'CommonJS', (sandbox) => {
  const SUITE = `const { createAllocator, IdframeError, memoryStore } = require('idframe');
    const first = async (options) => {
      const ids = createAllocator(options);
      return ids.sequence('orders').next().finally(() => ids.close());
    };
    test('PostgreSQL', async () => expect(await first({ url: process.env.URL, table: process.env.TABLE })).toBe(1));
    test('errors', () => expect(first({ store: memoryStore(), create: false })).rejects.toBeInstanceOf(IdframeError));
    test('fake timers', async () => {
      jest.useFakeTimers();
      expect(await first({ store: memoryStore() })).toBe(1);
      jest.useRealTimers();
    });
    if (process.env.SQLITE) test('SQLite', async () => expect(await first({ url: 'sqlite:ids.db' })).toBe(1));`;

  it.each(['jest29', 'shop'])("loads under the Jest of %s, with Jest's defaults", async (app) => {
    const { url, table } = await sandbox();
    await jest(apps[app], { 'ids.test.js': SUITE }, { URL: url, TABLE: table, SQLITE: app === 'shop' ? '1' : '' });
  });

  it('serves a NestJS provider under ts-jest', async () => {
    const { url, table } = await sandbox();
    const files = {
      'package.json': JSON.stringify({ jest: { transform: { '^.+\\.(t|j)s$': 'ts-jest' } } }),
      'tsconfig.json': JSON.stringify({ compilerOptions }),
      'ids.spec.ts': `import { Injectable } from '@nestjs/common';
        import { Test } from '@nestjs/testing';
        import { createAllocator } from 'idframe/postgres';
        @Injectable()
        class Ids {
          readonly #ids = createAllocator({ url: process.env.URL, table: process.env.TABLE });
          next = (): Promise<number> => this.#ids.sequence('orders').next();
          onModuleDestroy = (): Promise<void> => this.#ids.close();
        }
        test('injects', async () => {
          const module = await Test.createTestingModule({ providers: [Ids] }).compile();
          expect(await module.get(Ids).next()).toBe(1);
          await module.close();
        });`,
    };
    await jest(apps.shop, files, { URL: url, TABLE: table });
  });
});

onEach(['postgres'], "the docs' NestJS module", () => {
  it('gives keys to entities that are declared as generated, from the first seed on, and in a second application', async () => {
    const { url, drop } = await newDatabase('postgres');
    onTestFinished(drop);
    await runAt(
      url,
      'CREATE TABLE product (id serial PRIMARY KEY, name varchar)',
      "INSERT INTO product VALUES (41, 'old')",
    );
    const cwd = folderIn(apps.shop, {
      'tsconfig.json': JSON.stringify({ compilerOptions: { ...compilerOptions, types: ['node'] } }),
      'database.ts': blocksOf('docs/reference/orms.md').find(({ name }) => name === 'nest').code,
      'main.ts': `import { Module } from '@nestjs/common';
        import { NestFactory } from '@nestjs/core';
        import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
        import { Column, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';
        import { DatabaseModule } from './database';
        abstract class Base { @PrimaryGeneratedColumn() id!: number; }
        @Entity() class Product extends Base { @Column() name!: string; }
        @Module({ imports: [DatabaseModule, TypeOrmModule.forFeature([Product])] })
        class Shop {
          constructor(@InjectRepository(Product) private products: Repository<Product>) {}
          async onModuleInit() { console.log((await this.products.save({ name: 'seed' })).id); }
        }
        const run = () => NestFactory.createApplicationContext(Shop, { logger: false }).then((app) => app.close());
        run().then(run);`,
    });
    await succeed(tool(apps.shop, 'tsc'), [], { cwd });
    expect(await succeed(process.execPath, ['main.js'], { cwd, env: { DATABASE_URL: url } })).toMatch(/^42\n\d\d+\n$/);
    expect(await runAt(url, 'SELECT name, max_value FROM idframe_sequences')).toEqual([
      [{ name: 'product', max_value: '2147483647' }],
    ]);
  });
});

it.each([
  ['commonjs', 'node'],
  ['node16', 'node16'],
])('has types for module %s and moduleResolution %s', async (module, resolution) => {
  const cwd = folderIn(apps.shop, {
    'app.ts': `${readFileSync(join(ROOT, 'test/package/types/library.ts'), 'utf8')}
      export { allocatorFromKnex } from 'idframe/knex';
      export { useIds } from 'idframe/sequelize';`,
  });
  const flags = `--noEmit --strict --skipLibCheck --types node --target es2022 --module ${module} --moduleResolution ${resolution}`;
  expect(await succeed(tool(apps.shop, 'tsc'), [...flags.split(' '), 'app.ts'], { cwd })).toBe('');
});

it('passes @arethetypeswrong/cli', async () => {
  expect(await succeed(tool(apps.shop, 'attw'), [apps.tarball, '--no-definitely-typed'])).toContain(
    'No problems found',
  );
});

it('has one IdframeError for import and require', async () => {
  const source = `const [imported, required] = [await import('idframe'), (await import('node:module')).createRequire(process.cwd() + '/')('idframe')];
    const errorOf = ({ createAllocator }) => { try { createAllocator({}); } catch (error) { return error; } };
    class Mine extends imported.IdframeError {}
    console.log(errorOf(imported) instanceof required.IdframeError, errorOf(required) instanceof imported.IdframeError,
      new Error() instanceof imported.IdframeError, errorOf(imported) instanceof Mine);`;
  const output = await succeed(process.execPath, ['--input-type=module', '-e', source], { cwd: apps.shop });
  expect(output).toBe('true true false false\n');
});
