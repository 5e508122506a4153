// Builds dist/: ES modules by the compiler, and from those the CommonJS copy of the library in dist/cjs/.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, transform } from 'esbuild';

/** The command's own parts, which only ever run as ES modules. */
const PROGRAMS = /^(cli|service|stress|doctor|verify|version)\b/;

function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

function compile() {
  const manifest = createRequire(import.meta.url).resolve('typescript/package.json');
  const tsc = join(dirname(manifest), JSON.parse(readFileSync(manifest, 'utf8')).bin.tsc);
  rmSync('dist', { recursive: true, force: true });
  execFileSync(process.execPath, [tsc], { stdio: 'inherit' });
}

/** As functions, an application's bundler would rewrite them to call helpers that do not travel with them. */
async function freezeHelperPrograms() {
  const file = 'dist/stores/sqlite/helper-programs.js';
  let text = '';
  for (const [name, source] of Object.entries(await import(pathToFileURL(file).href))) {
    text += `export const ${name} = ${JSON.stringify((await transform(source, { minify: true })).code)};\n`;
  }
  write(file, text);
}

/** A few shared chunks and not a file for each module, whose wrappers would add a third to an application's bundle. */
async function buildCommonJs() {
  const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  const twin = {
    name: 'twin',
    setup: ({ onResolve }) =>
      onResolve({ filter: /\/unbundled\.js$/ }, ({ path, resolveDir }) => ({
        path: join(resolveDir, path.replace(/js$/, 'commonjs.js')),
      })),
  };
  const { outputFiles } = await build({
    entryPoints: Object.values(exports).flatMap((entry) => entry.import ?? []),
    outbase: 'dist',
    outdir: 'dist/cjs',
    bundle: true,
    splitting: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    plugins: [twin],
    write: false,
  });
  const asCommonJs = { format: 'cjs', platform: 'node', target: 'node20', supported: { 'dynamic-import': false } };
  for (const { path, text } of outputFiles) write(path, (await transform(text, asCommonJs)).code);
  write('dist/cjs/package.json', '{ "type": "commonjs" }\n');
}

compile();
await freezeHelperPrograms();
const types = readdirSync('dist', { recursive: true }).filter((file) => file.endsWith('.d.ts') && !PROGRAMS.test(file));
await buildCommonJs();
for (const file of types) {
  // With this mark, a class that came through `require` would not be of the type that `import` names.
  const text = readFileSync(join('dist', file), 'utf8').replace(/^ *#private;\n/gm, '');
  for (const folder of ['dist', 'dist/cjs']) write(join(folder, file), text);
}
