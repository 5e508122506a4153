// Runs every suite's tests for one database: node scripts/test-on.mjs mysql
import { spawnSync } from 'node:child_process';

const DATABASES = ['postgres', 'mysql', 'sqlite', 'mssql', 'oracle'];
const CONFIGS = [
  'vitest.config.ts',
  'test/slow.config.ts',
  'test/orm-versions/vitest.config.ts',
  'test/dialects/vitest.config.ts',
];

const [database] = process.argv.slice(2);
if (!DATABASES.includes(database)) {
  console.error(`Name one of ${DATABASES.join(', ')}, as in: npm run test:on -- mysql`);
  process.exit(2);
}
// Without its server, the run would pass by skipping.
const env = { ...process.env, IDFRAME_TEST_REQUIRE: database };
for (const config of CONFIGS) {
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--config', config, '-t', ` on ${database}\\b`];
  if (spawnSync(process.execPath, args, { env, stdio: 'inherit' }).status !== 0) process.exitCode = 1;
}
