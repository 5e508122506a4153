import { defineConfig } from 'vitest/config';
import { ormsOf } from '../orm-versions/vitest.config.js';

export default defineConfig({
  plugins: [ormsOf('newest')],
  test: {
    root: `${import.meta.dirname}/../..`,
    include: ['test/dialects/*.test.ts'],
    globalSetup: ['test/orm-versions/install.ts', 'test/support/global-setup.ts'],
    env: { IDFRAME_TEST_ORMS: 'newest', MIKRO_ORM_ALLOW_VERSION_MISMATCH: '1' },
    testTimeout: 300_000,
    hookTimeout: 90_000,
    maxWorkers: 2,
  },
});
