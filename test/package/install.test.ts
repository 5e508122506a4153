import { copyFileSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { tempFolder } from '../support/databases.js';
import { npm, pack } from '../support/packing.js';
import { launch, ROOT, succeed } from '../support/programs.js';
import { suiteNeeding } from '../support/requirements.js';
import { eventually } from '../support/system.js';

const INSTALL_MS = 400_000;

function emptyProject(cwd: string) {
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ private: true, allowScripts: { 'better-sqlite3': true } }));
  return cwd;
}

const FIRST_ID = "createAllocator({ url: 'sqlite:ids.db' }).sequence(process.argv[1]).next().then(console.log)";

const noGit = existsSync(join(ROOT, '.git')) ? undefined : 'this is no git checkout';

suiteNeeding('git', noGit, 'the packed tarball, installed in an empty folder', () => {
  const cwd = mkdtempSync(join(tmpdir(), 'idframe-user-'));
  const command = join(cwd, 'node_modules/.bin/idframe');
  const node = (...args: string[]) => succeed(process.execPath, args, { cwd });

  beforeAll(async () => {
    await npm(emptyProject(cwd), 'install', await pack(cwd));
  }, INSTALL_MS);
  afterAll(() => rmSync(cwd, { recursive: true, force: true }));

  it('ships the scripts, and no tests or benchmarks', () => {
    const installed = join(cwd, 'node_modules/idframe');
    expect(readdirSync(installed).sort()).toEqual([
      'CONTRIBUTING.md',
      'LICENSE',
      'README.md',
      'deploy',
      'dist',
      'docs',
      'examples',
      'package.json',
      'sql',
    ]);
    expect(readFileSync(join(installed, 'sql/oracle/2-routine.sql'), 'utf8')).toContain(
      'PRAGMA AUTONOMOUS_TRANSACTION',
    );
  });

  it('runs from ESM and from CommonJS', async () => {
    expect(
      await node('--input-type=module', '-e', `import { createAllocator } from 'idframe'; ${FIRST_ID}`, 'esm'),
    ).toBe('1\n');
    expect(await node('-e', `const { createAllocator } = require('idframe'); ${FIRST_ID}`, 'cjs')).toBe('1\n');
  });

  it('loads no other package on import', async () => {
    const hook =
      "export function resolve(name, from, next) { if (!/^(node:|\\.|idframe$)/.test(name)) throw new Error('loaded ' + name); return next(name, from); }";
    const guarded = (body) =>
      node(
        '--input-type=module',
        '-e',
        `(await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)}); ${body}`,
      );
    expect(
      await guarded(
        "(await import('idframe')).createAllocator({ url: 'postgres://127.0.0.1/x' }); console.log('clean')",
      ),
    ).toBe('clean\n');
    await expect(guarded("await import('pg')")).rejects.toThrow(/loaded pg/);
  });

  it.each([
    ['mssql://app:pw@127.0.0.1/shop', 'npm install mssql'],
    ['oracle://app:pw@127.0.0.1/shop', 'npm install oracledb'],
  ])('names the missing driver for %s', async (url, cure) => {
    for (const args of [['next', 'a'], ['doctor'], ['stress']]) {
      const { status, stdout, stderr } = await launch(command, [...args, '--url', url], { cwd }).finished;
      expect([status, stdout + stderr]).toEqual([1, expect.stringContaining(cure)]);
    }
  });

  it.each([
    ['library.mts', 'nodenext', 'nodenext'],
    ['library.cts', 'nodenext', 'nodenext'],
    ['library.ts', 'preserve', 'bundler'],
  ])('has types for %s under %s and %s, with no other type packages', async (file, module, resolution) => {
    copyFileSync(join(ROOT, 'test/package/types/library.ts'), join(cwd, file));
    const flags = ['--noEmit', '--strict', '--target', 'es2022', '--module', module, '--moduleResolution', resolution];
    expect(await succeed(join(ROOT, 'node_modules/.bin/tsc'), [...flags, file], { cwd })).toBe('');
  });

  it('runs the command, stress and serve', async () => {
    expect(await succeed(command, ['next', 'orders'], { cwd })).toBe('1\n');
    expect(await succeed(command, ['stress', '--clients', '2', '--inserts', '300'], { cwd })).toContain('PASSED');
    const { child, output, finished } = launch(command, ['serve', '--port', '0'], { cwd });
    const [url] = await eventually(() => /http:[\d/.:]+/.exec(output.stderr));
    expect(await (await fetch(`${url}/v1/sequences/orders/next`, { method: 'POST' })).json()).toEqual({ id: '2' });
    child.kill('SIGTERM');
    expect((await finished).status).toBe(0);
  });
});

suiteNeeding('git', noGit, 'an install from a git URL', () => {
  it('builds the last commit, and runs', { timeout: INSTALL_MS }, async () => {
    const cwd = emptyProject(tempFolder());
    await npm(cwd, 'install', `git+file://${ROOT}`);
    expect(await succeed(join(cwd, 'node_modules/.bin/idframe'), ['next', 'orders'], { cwd })).toBe('1\n');
  });
});
