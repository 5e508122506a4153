import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { newDatabase } from '../orm/compare/world.js';
import { allocator, onEach, sandboxAt } from '../support/databases.js';
import { launch, ROOT } from '../support/programs.js';
import { blocksOf, isWalkthrough, PAGES } from './pages.js';

// Each page is followed as a reader would: its SQL is run, its files are saved, and its commands are typed.

/** What a page takes for granted. */
const GIVEN = {
  async 'docs/guides/survive-a-restore.md'({ url, sql }) {
    await sql('CREATE TABLE orders (id bigint PRIMARY KEY)');
    const options = {
      format: 'INV-{YYYY}-{n:4+}',
      reset: 'year',
      timeZone: 'UTC',
      gapless: true,
      uniquePer: ['scope'],
    };
    await allocator({ url }).createSeries('invoice', options);
  },
};

const NPX = `npx() { shift; node "$COMMAND" "$@"; }`;

/** In a page's output, … stands for any text. */
const patternOf = (output) =>
  new RegExp(`^${output.replace(/[.*+?^${}()|[\]\\]/g, '\\$&').replace(/ ?…\n?/g, '.*')}$`, 's');

onEach(['postgres'], 'a reader', () => {
  it.each(PAGES.filter(isWalkthrough))('sees what %s shows', async (page) => {
    const { url, drop } = await newDatabase('postgres');
    onTestFinished(drop);
    const database = await sandboxAt(url);
    await GIVEN[page]?.(database);
    // Inside the project, where 'idframe' and the ORMs resolve.
    mkdirSync(join(ROOT, 'build'), { recursive: true });
    const cwd = mkdtempSync(join(ROOT, 'build/reader-'));
    onTestFinished(() => rmSync(cwd, { recursive: true }));
    const env = { DATABASE_URL: url, WITNESS_URL: 'sqlite:witness.db', COMMAND: join(ROOT, 'dist/cli/main.js') };
    const shell = [NPX, 'exec 2>&1'];

    for (const { language, name, code } of blocksOf(page)) {
      if (language === 'sql') await database.sql(code);
      if (language === 'js') writeFileSync(join(cwd, name), code);
      if (language !== 'console') continue;
      for (const [, line, output] of code.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm)) {
        const { stdout } = await launch('sh', ['-c', [...shell, line].join('\n')], { cwd, env }).finished;
        expect(stdout, line).toMatch(patternOf(output));
        if (line.startsWith('export ')) shell.push(line);
      }
    }
  });
});
