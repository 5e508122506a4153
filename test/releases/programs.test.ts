import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { onEach } from '../support/databases.js';
import { RELEASES } from './install.js';
import { emptyDatabase, outputOf, withReleases } from './run.js';

const FOLDER = join(import.meta.dirname, 'programs');

/** A program's first lines name the releases that it ran on, its databases, and anything else that it needs. */
const programs = readdirSync(FOLDER)
  .filter((file) => file.endsWith('.mjs'))
  .map((file) => {
    const text = readFileSync(join(FOLDER, file), 'utf8');
    const words = (key) => new RegExp(`^// ${key}: (.*)`, 'm').exec(text)?.[1].split(' ');
    const options = { project: words('project')?.[0] };
    return { name: file.replace('.mjs', ''), releases: words('releases'), databases: words('databases'), options };
  });

it('every program names its releases and databases', () => {
  const isKnown = ({ releases, databases }) => databases && releases?.every((commit) => RELEASES.includes(commit));
  expect([programs.length > 20, programs.filter((program) => !isKnown(program))]).toEqual([true, []]);
});

withReleases('a program that ran on a release', () => {
  onEach(['sqlite', 'postgres', 'mysql'], 'prints the same today', (_, database) => {
    for (const { name, releases, databases, options } of programs) {
      if (!databases?.includes(database)) continue;
      it(`${name}, of ${releases.join(' and ')}`, async () => {
        const on = async (version) => outputOf(version, name, await emptyDatabase(database), options);
        const [today, ...released] = await Promise.all(['today', ...releases].map(on));
        for (const output of released) expect(today).toBe(output);
      });
    }
  });
});
