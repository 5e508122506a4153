import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { newDatabase } from '../orm/compare/world.js';
import { onEach, sandboxAt, tempFolder } from '../support/databases.js';
import { generatePrismaClient } from '../support/prisma.js';
import { ROOT, succeed } from '../support/programs.js';
import { serve } from '../support/service.js';

/** Inside the project, where 'idframe' and the ORMs resolve. */
const FOLDER = join(ROOT, 'build/docs');

const pages = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs')).flatMap((file) => (file.endsWith('.md') ? [`docs/${file}`] : [])),
];
const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');
const blocks = (page, language) => [
  ...textOf(page).matchAll(new RegExp(`^\`\`\`${language}(?: (.*))?\\n([^]*?)^\`\`\``, 'gm')),
];

const examples = pages.flatMap((page) =>
  blocks(page, 'js').map(([, name, code], index) => ({ page, name: name ?? index, code })),
);
const setUp = (language) => ['docs/orms.md', 'docs/series.md'].map((page) => blocks(page, language)[0][2]).join('');
const JAVA_TABLE =
  "CREATE TABLE id_gen (gen_name varchar(255) PRIMARY KEY, gen_value bigint); INSERT INTO id_gen VALUES ('orders', 1000)";

onEach(['postgres'], 'the docs', () => {
  beforeAll(() => {
    mkdirSync(FOLDER, { recursive: true });
    generatePrismaClient(FOLDER, setUp('prisma'));
  });

  it.each(examples)('$page: the example $name prints what its comments say', async ({ page, name, code }) => {
    // A database of its own, since the examples name no schema.
    const { url, drop } = await newDatabase('postgres');
    onTestFinished(drop);
    await (await sandboxAt(url)).sql(`${setUp('sql')} ${JAVA_TABLE}`);
    const file = join(FOLDER, `${page.replace(/\W/g, '-')}-${name}.mjs`);
    writeFileSync(file, code);
    const service = code.includes('ID_SERVICE') ? await serve() : undefined;
    const env = { DATABASE_URL: url, ID_SERVICE_A: service?.url, ID_SERVICE_B: service?.url };
    const promised = [...code.matchAll(/console\.log\(.*\); \/\/ (.*?)(?::.*)?$/gm)].map(([, output]) => `${output}\n`);
    expect(promised).not.toEqual([]);
    expect(await succeed(process.execPath, [file], { cwd: tempFolder(), env })).toBe(promised.join(''));
  });

  it("the plugins' types accept right use and refuse wrong use", async () => {
    const flags =
      '--ignoreConfig --noEmit --strict --skipLibCheck --target es2023 --module nodenext --types node'.split(' ');
    expect(
      await succeed(join(ROOT, 'node_modules/.bin/tsc'), [...flags, 'test/package/types/orms.ts'], { cwd: ROOT }),
    ).toBe('');
  });
});

it.each(pages)('%s links only to files and headings that exist', (page) => {
  const links = [...textOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)];
  const broken = links.filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    if (!existsSync(join(ROOT, target))) return true;
    const headings = anchor ? textOf(target).match(/^#+ .*/gm) : [];
    return (
      anchor &&
      !headings.some(
        (heading) =>
          heading
            .toLowerCase()
            .replace(/^#+ |[^\w -]/g, '')
            .replaceAll(' ', '-') === anchor,
      )
    );
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});
