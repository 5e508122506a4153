import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { npm, pack } from '../support/packing.js';

/** Installs each application outside the checkout, and then adds the packed tarball to it, as a new user would. */
export default async function setup(project) {
  // IDFRAME_TEST_APPS names a folder that keeps them from one run to the next.
  const kept = process.env.IDFRAME_TEST_APPS;
  const home = kept ?? mkdtempSync(join(tmpdir(), 'idframe-apps-'));
  mkdirSync(home, { recursive: true });
  const tarball = await pack(home);
  const folders = {};
  async function install(name) {
    const folder = join(home, name);
    const scripts = name === 'shop' ? [] : ['--ignore-scripts'];
    folders[name] = folder;
    cpSync(join(import.meta.dirname, name), folder, {
      recursive: true,
      filter: (path) => !/\.(test|config)\.m?ts$/.test(path),
    });
    if (!existsSync(join(folder, 'node_modules'))) await npm(folder, 'ci', ...scripts);
    rmSync(join(folder, 'node_modules/idframe'), { recursive: true, force: true });
    await npm(folder, 'install', tarball, ...scripts);
  }
  await Promise.all(project.getProvidedContext().wantedApps.map(install));
  project.provide('apps', { tarball, ...folders });
  return () => kept || rmSync(home, { recursive: true, force: true });
}
