import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts'],
    setupFiles: ['test/support/seed.ts'],
    // Most tests wait on a server, so more workers than cores is still quicker.
    maxWorkers: 4,
    // Each is hundreds of files, which every test file would load anew.
    deps: { optimizer: { ssr: { enabled: true, include: ['kysely', 'typebox'] } } },
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
