// Packs idframe, installs it in one of examples/, and starts that: npm run example -- restore
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, renameSync } from 'node:fs';

const names = readdirSync('examples').filter((name) => existsSync(`examples/${name}/package.json`));
const [name] = process.argv.slice(2);
if (!names.includes(name)) {
  console.error(`Name one of ${names.join(', ')}, as in: npm run example -- restore`);
  process.exit(2);
}

const npm = process.env.npm_execpath;
const packed = execFileSync(process.execPath, [npm, 'pack', '--silent'], { encoding: 'utf8' });
renameSync(packed.trim().split('\n').at(-1), 'examples/idframe.tgz');

for (const args of [['install', '../idframe.tgz'], ['start']]) {
  const { status } = spawnSync(process.execPath, [npm, ...args], { cwd: `examples/${name}`, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}
