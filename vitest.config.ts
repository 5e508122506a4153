import { defineConfig } from 'vitest/config';

/** For `npm run test:slow`. These install the package, start many processes, search at length or wait in real time. */
export const SLOW = [
  'test/cli/{doctor-schemas,environment,operate,stress*}.test.ts',
  'test/cures/*.test.ts',
  'test/docs/examples.test.ts',
  'test/faults/*.test.ts',
  'test/layouts/{real-peers,tables}.test.ts',
  'test/package/install.test.ts',
  'test/service/{care,client,operation,tokens}.test.ts',
  'test/stores/{sqlite,unrun-servers,waste}.test.ts',
  'test/witness/{interleavings,losses,lost-rows}.test.ts',
];

export const SETTINGS = {
  globalSetup: 'test/support/global-setup.ts',
  // Generous, because these tests start real servers and processes. None of them measures speed.
  testTimeout: 90_000,
  hookTimeout: 90_000,
  // Also on two cores, since many tests wait for a server.
  maxWorkers: 4,
};

export default defineConfig({
  test: {
    ...SETTINGS,
    include: ['test/**/*.test.ts'],
    // These are further steps of .ci/run, each with a configuration of its own.
    exclude: ['**/node_modules/**', 'test/{apps,cluster,dialects,operations,orm-versions,releases}/**', ...SLOW],
  },
});
