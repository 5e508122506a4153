import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/cluster/**/*.test.ts'],
    // Each test starts a cluster, and waits for two changes of leader.
    testTimeout: 300_000,
    hookTimeout: 90_000,
  },
});
