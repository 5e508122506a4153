import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/apps/heavy/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts', 'test/apps/install-apps.ts'],
    provide: { wantedApps: ['heavy'] },
    testTimeout: 240_000,
    hookTimeout: 240_000,
    maxWorkers: 2,
  },
});
