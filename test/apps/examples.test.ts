import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { blocksOf, EXAMPLE_PROJECTS } from '../docs/pages.js';
import { tempFolder } from '../support/databases.js';
import { copyCheckout, installerEnv, npm } from '../support/packing.js';
import { launch, ROOT, succeed } from '../support/programs.js';
import { eventually, stopProcess } from '../support/system.js';
import { apps } from './apps.js';

const SQLITE_BINARY = 'node_modules/better-sqlite3/build/Release/better_sqlite3.node';

/** Copies the folder and installs the tarball, as examples/README.md says. */
async function install(name) {
  const cwd = tempFolder();
  cpSync(join(ROOT, 'examples', name), cwd, {
    recursive: true,
    filter: (path) => !/node_modules$|\.db|-lock/.test(path),
  });
  // Compiling SQLite for each would take a minute. The test of `npm run example` does compile it.
  await npm(cwd, 'install', apps.tarball, '--ignore-scripts');
  cpSync(join(ROOT, SQLITE_BINARY), join(cwd, SQLITE_BINARY));
  return cwd;
}

function outputInReadme(name) {
  const { code } = blocksOf(`examples/${name}/README.md`).find(({ language }) => language === 'text');
  const year = new Date().toLocaleDateString('en', { year: 'numeric', timeZone: 'Europe/Berlin' });
  return code.replace(/(?<=INV-)\d{4}/g, year);
}

it.each(EXAMPLE_PROJECTS.filter((name) => name !== 'nestjs-typeorm'))(
  '%s prints what its README shows',
  async (name) => {
    expect(await succeed('npm', ['start', '--silent'], { cwd: await install(name) })).toBe(outputInReadme(name));
  },
);

it('nestjs-typeorm answers as its README says, also after a restart', async () => {
  const cwd = await install('nestjs-typeorm');
  const { start } = JSON.parse(readFileSync(join(cwd, 'package.json'), 'utf8')).scripts;
  for (const id of [1, 51]) {
    // Not through npm, which would leave the server running.
    const env = { PORT: '0', PATH: `${cwd}/node_modules/.bin:${process.env.PATH}` };
    const { child, output } = launch('sh', ['-c', start.replace('&& ', '&& exec ')], { cwd, env });
    const [url] = await eventually(() => /http:\S+/.exec(output.stdout), 90_000);
    expect(await succeed('curl', ['-s', '--noproxy', '*', '-d', 'item=tea', url])).toBe(`{"id":${id},"item":"tea"}`);
    expect((await (await fetch(url)).json())[0]).toEqual({ id, item: 'tea' });
    await stopProcess(child, 'SIGTERM');
  }
});

it('`npm run example` packs, installs and starts one', async () => {
  const cwd = await copyCheckout(tempFolder());
  const printed = await succeed('npm', ['run', 'example', '--', 'restore'], { cwd, env: installerEnv() });
  expect(printed).toContain(outputInReadme('restore'));
});
