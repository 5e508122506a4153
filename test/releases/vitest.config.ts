import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/releases/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts', 'test/releases/install.ts'],
    testTimeout: 180_000,
    hookTimeout: 90_000,
    maxWorkers: 2,
  },
});
