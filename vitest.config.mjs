import { defineConfig } from 'vitest/config';

// With this variable Node 20 reads every root certificate as it starts, which takes twice as long as the rest of its start.
// The tests start thousands of processes, and only npm needs it.
const { NODE_EXTRA_CA_CERTS: certificates } = process.env;
if (certificates) process.env.CERTIFICATES_FOR_NPM = certificates;
delete process.env.NODE_EXTRA_CA_CERTS;

/** Installs, other platforms and toolchains, the cluster's faults, and the samples. */
const ONLY_IN_FULL = [
  'test/package/{install,samples}.test.mjs',
  'test/places/{containers,deployments,jest,macos,package-managers,windows}.test.mjs',
  'test/capture/toolchains.test.mjs',
  'test/cluster/{managed,redis-faults,repeats}.test.mjs',
];

export default defineConfig(({ mode }) => ({
  test: {
    include: ['test/**/*.test.mjs'],
    exclude: mode === 'full' ? [] : ONLY_IN_FULL,
    env: mode === 'full' ? { FORKOFF_FULL_TESTS: '1' } : {},
    globalSetup: 'test/support/own-cache.mjs',
    // Most tests use the built package, loaded by Node as it is for a user. Those named *.src.* need no build.
    server: { deps: { external: [/\/dist\//] } },
    testTimeout: 60_000,
    hookTimeout: 240_000,
    // One more than a small machine has cores, since many tests wait.
    maxWorkers: 3,
  },
}));
