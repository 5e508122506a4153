import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const run = promisify(execFile);

async function install(set: string, compile?: string) {
  const cwd = fileURLToPath(new URL(set, import.meta.url));
  const lock = readFileSync(join(cwd, 'package-lock.json'), 'utf8');
  const stamp = join(cwd, 'node_modules/.installed');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return;
  // The root's settings come down through `npm run`. Without optimisation, SQLite compiles in a fifth of the time.
  const inherited = Object.entries(process.env).filter(([name]) => !/^npm_(config_local_prefix|package_)/.test(name));
  const env = {
    ...Object.fromEntries(inherited),
    CFLAGS: '-O0',
    CXXFLAGS: '-O0',
    npm_config_build_from_source: 'true',
  };
  await run('npm', ['ci', '--no-audit', '--no-fund'], { cwd, env });
  if (compile) await run('npm', ['rebuild', compile, '--ignore-scripts=false'], { cwd, env });
  writeFileSync(stamp, lock);
}

export default async function setup() {
  await Promise.all([install('oldest', 'sqlite3'), install('newest').then(() => install('newer-node'))]);
}
