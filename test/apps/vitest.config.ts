import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/apps/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts', 'test/apps/install-apps.ts'],
    provide: { wantedApps: ['shop', 'jest29', 'runtimes'] },
    testTimeout: 240_000,
    hookTimeout: 240_000,
    maxWorkers: 2,
  },
});
