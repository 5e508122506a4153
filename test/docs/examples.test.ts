import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { newDatabase } from '../orm/compare/world.js';
import { onEach, sandboxAt, tempFolder } from '../support/databases.js';
import { generatePrismaClient } from '../support/prisma.js';
import { ROOT, succeed } from '../support/programs.js';
import { serve } from '../support/service.js';
import { blocksOf, isWalkthrough, PAGES } from './pages.js';

/** Inside the project, where 'idframe' and the ORMs resolve. */
const FOLDER = join(ROOT, 'build/docs');

function examplesOf(page) {
  let setUp = '';
  return blocksOf(page).flatMap(({ language, name, code }, index) => {
    if (name === 'set-up') setUp = code;
    if (language !== 'js' || name === 'set-up') return [];
    // The reference leaves its ORMs' pools open. Any other example must end by itself.
    return { page, name: name ?? index, code: setUp ? `${setUp}${code}process.exit();` : code };
  });
}

const examples = PAGES.filter((page) => !isWalkthrough(page)).flatMap(examplesOf);

const schemaIn = (wanted) =>
  ['docs/reference/orms.md', 'docs/reference/gapless.md']
    .map((page) => blocksOf(page).find(({ language }) => language === wanted).code)
    .join('');
/** These examples have nothing to print, and need only run. */
const SILENT = /(mysql|mssql|oracle)Store\(|defineConfig|KEEP_TABLES|asyncDispose/;
const JAVA_TABLE =
  "CREATE TABLE id_gen (gen_name varchar(255) PRIMARY KEY, gen_value bigint); INSERT INTO id_gen VALUES ('orders', 1000)";

onEach(['postgres'], 'the docs', () => {
  beforeAll(() => {
    mkdirSync(FOLDER, { recursive: true });
    generatePrismaClient(FOLDER, schemaIn('prisma'));
  });

  it.each(examples)('$page: the example $name prints what its comments say', async ({ page, name, code }) => {
    // A database of its own, since the examples name no schema.
    const { url, drop } = await newDatabase('postgres');
    onTestFinished(drop);
    await (await sandboxAt(url)).sql(`${schemaIn('sql')} ${JAVA_TABLE}`);
    const file = join(FOLDER, `${page.replace(/\W/g, '-')}-${name}.mjs`);
    writeFileSync(file, code);
    const service = code.includes('ID_SERVICE') ? (await serve()).url : undefined;
    const env = { DATABASE_URL: url, ID_SERVICE_A: service, ID_SERVICE_B: service };
    const promised = [...code.matchAll(/console\.log\(.*\); \/\/ (.*?)(?:: .*)?$/gm)].map(
      ([, output]) => `${output}\n`,
    );
    if (!SILENT.test(code)) expect(promised).not.toEqual([]);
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
