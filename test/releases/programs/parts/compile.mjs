import { spawnSync } from 'node:child_process';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Prints what the compiler says of these files. */
export function compile(files) {
  const cwd = mkdtempSync(join(import.meta.dirname, 'types-'));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  const flags = '--noEmit --strict --skipLibCheck --target es2023 --module nodenext --types node'.split(' ');
  const tsc = join(import.meta.dirname, '../node_modules/.bin/tsc');
  const { status, stdout } = spawnSync(tsc, [...flags, ...Object.keys(files)], { cwd, encoding: 'utf8' });
  console.log(stdout || 'compiles');
  process.exitCode = status;
}
