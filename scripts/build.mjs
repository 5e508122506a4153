// Builds dist/: ES modules by the compiler, and from those the CommonJS copy of the library in dist/cjs/.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';

/** The command's own parts, which only ever run as ES modules. */
const PROGRAMS = /^(cli|service|stress|doctor|version)\b/;

const compiler = createRequire(import.meta.url).resolve('typescript/package.json');
const tsc = join(dirname(compiler), JSON.parse(readFileSync(compiler, 'utf8')).bin.tsc);

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, [tsc], { stdio: 'inherit' });
const library = readdirSync('dist', { recursive: true }).filter((file) => !PROGRAMS.test(file));

buildSync({
  entryPoints: library
    .filter((file) => file.endsWith('.js') && !file.endsWith('unbundled.js'))
    .map((file) => join('dist', file)),
  outbase: 'dist',
  outdir: 'dist/cjs',
  format: 'cjs',
  platform: 'node',
  target: 'node20',
  supported: { 'dynamic-import': false },
});
const drivers = 'stores/drivers';
renameSync(`dist/cjs/${drivers}/unbundled.commonjs.js`, `dist/cjs/${drivers}/unbundled.js`);

for (const file of library.filter((name) => name.endsWith('.d.ts'))) {
  mkdirSync(dirname(join('dist/cjs', file)), { recursive: true });
  copyFileSync(join('dist', file), join('dist/cjs', file));
}
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
