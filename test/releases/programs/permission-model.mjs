// releases: 36a083b
// databases: sqlite
import { execFileSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { file } from './parts/support.mjs';

const here = import.meta.dirname;
const readable = [here, dirname(realpathSync(join(here, 'node_modules/pg'))), dirname(file)];
const flags = [
  process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission',
  '--allow-addons',
  '--no-warnings',
  `--allow-fs-write=${dirname(file)}/*`,
  ...readable.map((folder) => `--allow-fs-read=${folder}/*`),
];
process.stdout.write(execFileSync(process.execPath, [...flags, join(here, 'parts/first-id.mjs')]));
