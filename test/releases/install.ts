import { execFile, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { npm, pack } from '../support/packing.js';

/** Every commit of main that counts as released. Add the next one here. */
export const RELEASES = ['36a083b', 'ac44963'];

const ROOT = join(import.meta.dirname, '../..');
const MODULES = join(ROOT, 'node_modules');
const run = promisify(execFile);

/** Builds a commit with its own build script, and today's dependencies. */
async function packCommit(commit: string, folder: string) {
  const [archive, source] = [join(folder, 'source.tar'), join(folder, 'source')];
  mkdirSync(source);
  await run('git', ['archive', '-o', archive, commit], { cwd: ROOT });
  await run('tar', ['-xf', archive, '-C', source]);
  symlinkSync(MODULES, join(source, 'node_modules'));
  return join(folder, (await npm(source, 'pack', '--silent', '--pack-destination', folder)).trim().split('\n').at(-1));
}

/** A project with the programs, this tarball as idframe, and the root's packages but for those left out. */
async function project(folder: string, tarball: string, leftOut: string[]) {
  const installed = join(folder, 'node_modules/idframe');
  mkdirSync(installed, { recursive: true });
  await run('tar', ['-xzf', tarball, '-C', installed, '--strip-components=1']);
  for (const name of readdirSync(MODULES)) {
    if (!leftOut.includes(name)) symlinkSync(join(MODULES, name), join(folder, 'node_modules', name));
  }
  cpSync(join(import.meta.dirname, 'programs'), folder, { recursive: true });
}

export default async function setup(vitest) {
  const missing = RELEASES.find((commit) => spawnSync('git', ['cat-file', '-e', commit], { cwd: ROOT }).status !== 0);
  const whyNot = missing && `this checkout's history lacks the commit ${missing}; run "git fetch --unshallow"`;
  if (whyNot) console.log(`Skipping the released versions: ${whyNot}.`);
  const home = mkdtempSync(join(tmpdir(), 'idframe-releases-'));
  async function install(version: string) {
    const folder = join(home, version);
    mkdirSync(folder);
    const tarball = await (version === 'today' ? pack(folder) : packCommit(version, folder));
    await project(join(folder, 'usual'), tarball, []);
    await project(join(folder, 'without-mssql'), tarball, ['mssql']);
  }
  if (!whyNot) await Promise.all([...RELEASES, 'today'].map(install));
  vitest.provide('releases', { home, whyNot });
  return () => rmSync(home, { recursive: true, force: true });
}
