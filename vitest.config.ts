import { availableParallelism } from 'node:os';
import { defaultExclude, defineConfig } from 'vitest/config';
import type { ProjectConfig } from 'vitest/node';

/** These start processes by the dozen, fill the heap, or wait for timers. */
const SLOW = ['test/{acme,frameworks,limits,operations,package,websites}/**', '**/{corpus,shops}.test.ts'];

/** These measure or change what a process has only one of: its heap, its memory budget, or its tracer. */
const ALONE = [
  'test/overload/*.test.ts',
  'test/{acme/orders,graphql/overload,library/graphql,operations/observing}.test.ts',
];

/** Loading the gateway takes longer than the tests of most files, so a worker keeps its modules from file to file. */
const SHARED = { isolate: false, setupFiles: ['test/support/shared-worker.ts'] };

function project(mode: string, { exclude = [], ...test }: ProjectConfig) {
  const isQuick = mode === 'quick';
  const left = [...defaultExclude, ...exclude, ...(isQuick ? SLOW : [])];
  const env = isQuick ? { TEST_QUICK: '1' } : {};
  return { extends: true as const, test: { ...test, exclude: left, env } };
}

export default defineConfig(({ mode }) => ({
  // Vite would pick graphql's other build than Node does, and two copies refuse each other's types.
  resolve: { alias: [{ find: /^graphql$/, replacement: 'graphql/index.js' }] },
  test: {
    // Projects start in the order of their names. The last has only short files, so no worker is left waiting for long.
    projects: [
      project(mode, { name: 'all', include: ['test/**/*.test.ts'], exclude: ALONE, ...SHARED }),
      project(mode, { name: 'alone', include: ALONE }),
      // The same tests again, with a client that speaks HTTP/2 to the gateway: see test/support/http2.ts.
      {
        extends: true,
        test: {
          name: 'http2',
          include: ['test/{routing,auth,proxy}/*.test.ts'],
          exclude: ['**/*{browser,properties,replicas,tls}*'],
          env: { TEST_HTTP2: '1' },
          ...SHARED,
        },
      },
    ],
    // Many tests wait for timers or other processes, so it takes more workers than cores to keep the cores busy.
    maxWorkers: Math.min(availableParallelism() + 1, 16),
    globalSetup: ['test/support/fresh-build.ts'],
    coverage: { include: ['src/**'], reporter: ['text-summary', 'html'] },
    setupFiles: ['test/support/seed.ts'],
    // Generous, so that a busy machine fails no test: speed is measured in bench/.
    testTimeout: 30_000,
    hookTimeout: 60_000,
  },
}));
