import { defineConfig } from 'vitest/config';

export default defineConfig({
  // Vite would pick graphql's other build than Node does, and two copies refuse each other's types.
  resolve: { alias: [{ find: /^graphql$/, replacement: 'graphql/index.js' }] },
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['test/support/seed.ts'],
    // Generous, so that a busy machine fails no test: speed is measured in bench/.
    testTimeout: 30_000,
    hookTimeout: 60_000,
  },
});
