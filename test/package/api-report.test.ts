import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { expect, it } from 'vitest';
import { VARIABLES } from '../../src/cli/environment.js';
import { runAt } from '../orm/compare/world.js';
import { tempFolder } from '../support/databases.js';
import { idframe, ROOT } from '../support/programs.js';
import { serve } from '../support/service.js';
import { renderReference } from './reference/render.js';

// The files in api/ say what users may rely on. `npm run api` writes them anew; read their diff for anything taken away.

const reportIn = (file) => join(ROOT, 'api', file);
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

it('the report of the public types and the reference are current', async () => {
  const folder = join(ROOT, 'build/api');
  mkdirSync(folder, { recursive: true });
  const entries = Object.entries(manifest.exports).filter(([, entry]) => entry.import);
  const lines = entries.map(
    ([path, entry]) => `export * as ${path.replace('.', 'idframe').replace(/\W/g, '_')} from '../../${entry.import}';`,
  );
  writeFileSync(join(folder, 'entries.d.ts'), lines.join('\n'));
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(ROOT, 'package.json'),
    configObject: {
      projectFolder: folder,
      mainEntryPointFilePath: join(folder, 'entries.d.ts'),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', target: 'es2023', skipLibCheck: true, types: ['node'] },
          files: ['entries.d.ts'],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: 'types',
        reportFolder: folder,
        reportTempFolder: join(folder, 'temp'),
        includeForgottenExports: true,
      },
      docModel: { enabled: true, apiJsonFilePath: join(folder, 'model.json'), includeForgottenExports: true },
    },
  });
  Extractor.invoke(config, {
    localBuild: true,
    messageCallback: (message) => Object.assign(message, { handled: true }),
  });
  const report = readFileSync(join(folder, 'types.api.md'), 'utf8').replace(
    /^ *\/\/ (@public.*|\(undocumented\))\n/gm,
    '',
  );
  await expect(report).toMatchFileSnapshot(reportIn('types.md'));
  for (const [file, text] of renderReference(folder))
    await expect(text).toMatchFileSnapshot(join(ROOT, 'docs/reference/api', file));
});

it('the report of the commands and flags is current', async () => {
  async function helpOf(words) {
    const { stdout } = await idframe([...words, '--help']);
    const commands = /^Commands:\n(.*?)(\n\n|$(?!\n ))/ms.exec(stdout)?.[1].match(/(?<=^ {2})(?!help)[\w-]+/gm) ?? [];
    const pages = [stdout];
    for (const command of commands) pages.push(await helpOf([...words, command]));
    return pages.join('\n');
  }
  await expect(`${await helpOf([])}\nVariables:\n${VARIABLES.join('\n')}\n`).toMatchFileSnapshot(
    reportIn('commands.txt'),
  );
});

/** A line for each member of a JSON value, with its path and its type. */
function linesOf(value, path = '') {
  if (typeof value !== 'object' || value === null) return [`${path} ${value === null ? 'null' : typeof value}`];
  if (!Array.isArray(value)) return Object.entries(value).flatMap(([key, item]) => linesOf(item, `${path}.${key}`));
  return value.length > 0 ? value.flatMap((item) => linesOf(item, `${path}[]`)) : [`${path}[]`];
}

it('the report of the routes is current', async () => {
  const { call } = await serve();
  const { paths, components } = (await call('GET /openapi.json')).body;
  const plain = (part) =>
    JSON.parse(JSON.stringify(part), (key, value) => {
      if (value?.$ref) return plain(components.schemas[value.$ref.split('/').at(-1)]);
      return /^(summary|description)$/.test(key) ? undefined : value;
    });
  const withoutProse = plain(paths);
  // Every route answers errors alike, so those stand once, at the end.
  const errors = new Set();
  const routes = Object.entries(withoutProse).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { responses, ...request }]) => {
      const lines = Object.entries({ ...request, ...responses }).map(
        ([name, part]) => `  ${name}: ${JSON.stringify(part)}`,
      );
      const isError = (line) => /^ {2}[45]XX/.test(line);
      for (const line of lines.filter(isError)) errors.add(line);
      return [`${method.toUpperCase()} ${path}`, ...lines.filter((line) => !isError(line))].join('\n');
    }),
  );
  routes.push(['Errors', ...errors].join('\n'));
  await expect(`${routes.join('\n\n')}\n`).toMatchFileSnapshot(reportIn('routes.txt'));
});

it('the report of what --json prints is current', async () => {
  const cwd = tempFolder();
  await runAt(
    `sqlite:${join(cwd, 'idframe.db')}`,
    'CREATE TABLE orders (id bigint, number text)',
    "INSERT INTO orders VALUES (70, 'a-2026-7'), (71, 'a-2026-7'), (72, 'other')",
  );
  const place = '--scope a --date 2026-06-01';
  const sections = [];
  for (const line of [
    'create orders --max 5000',
    'alter orders --max 6000',
    'next orders',
    'advance orders --to 60',
    'doctor --from orders.id',
    'sync orders --from orders.id',
    'series define invoice --format {scope}-{YYYY}-{n} --reset year --time-zone UTC',
    `series next invoice ${place}`,
    `series peek invoice ${place}`,
    'series continue-after invoice a-2026-3',
    'series show invoice',
    'series audit invoice --from orders.number',
    'list',
    'stress --strategy idframe --clients 1 --inserts 20',
    'stress --series --clients 1 --inserts 20',
    'verify',
  ]) {
    const { stdout } = await idframe([...line.split(' '), '--json'], { cwd });
    sections.push([`idframe ${line} --json`, ...new Set(linesOf(JSON.parse(stdout)).sort())].join('\n  '));
  }
  await expect(`${sections.join('\n\n')}\n`).toMatchFileSnapshot(reportIn('json.txt'));
});
