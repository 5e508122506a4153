// releases: 36a083b
// databases: sqlite
import { execFileSync } from 'node:child_process';
import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { inject } from 'postject';

// Native code cannot be inside the executable, so better-sqlite3 is loaded from beside it.
await build({
  stdin: {
    contents: `import { createAllocator } from 'idframe';
      createAllocator({ url: process.env.URL }).sequence('orders').take(2).then(console.log);`,
    resolveDir: import.meta.dirname,
  },
  bundle: true,
  platform: 'node',
  external: ['better-sqlite3', 'pg', 'mysql2', 'mssql', 'oracledb'],
  supported: { 'dynamic-import': false },
  banner: { js: "require = require('node:module').createRequire(__filename);" },
  outfile: 'app.cjs',
  logLevel: 'error',
});
writeFileSync('sea.json', JSON.stringify({ main: 'app.cjs', output: 'app.blob', disableExperimentalSEAWarning: true }));
execFileSync(process.execPath, ['--experimental-sea-config', 'sea.json'], { stdio: 'ignore' });
const program = join(import.meta.dirname, 'app');
copyFileSync(process.execPath, program);
await inject(program, 'NODE_SEA_BLOB', readFileSync('app.blob'), {
  sentinelFuse: 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2',
});
process.stdout.write(execFileSync(program));
rmSync(program);
